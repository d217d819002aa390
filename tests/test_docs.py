import inspect
import re
import shlex
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

import lgcp_stream as lgcp
from lgcp_stream.cli import cli
from lgcp_stream.storage.record import Status
from scripts.store_reference import with_current_table

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["reference/fitting.md", "how-to/models.md"])
def test_the_examples_run_and_find_their_simulated_slope(page):
    names = {}
    for code in re.findall(r"```python(.*?)```", (DOCS / page).read_text(), re.DOTALL):
        exec(code, names)
        assert abs(names["fit"].coefficients.loc["slope", "estimate"] - 1) < 0.3


def test_the_store_page_is_the_schema_s():
    page = (DOCS / "reference/store.md").read_text()
    assert with_current_table(page) == page, "run `make docs`"
    assert [flag for flag in Status if f"`{flag.name.lower()}`" not in page] == []


def test_every_command_shown_parses():
    pages = "".join(path.read_text() for path in (DOCS.parent / "README.md", *DOCS.rglob("*.md")))
    helps = "".join(command.help for command in cli.commands.values())
    lines = re.findall(
        r"(?m)^\s*(?:\.venv/bin/)?lgcp-stream (\w+ .*--.*|demo)",
        (pages + helps).replace("\\\n", ""),
    )
    assert len(lines) > 20
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        cli.commands[name].make_context(name, arguments)


def test_every_link_has_its_page_and_heading():
    for page in (DOCS.parent / "README.md", *DOCS.rglob("*.md")):
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], (
                    page
                )


def test_every_public_name_is_documented():
    pages = "".join(path.read_text() for path in DOCS.rglob("*.md"))
    assert [name for name in lgcp.__all__ if not re.search(rf"[`.]{name}\b", pages)] == []


def test_the_site_shows_the_whole_interface_and_loads_nothing_from_outside(tmp_path):
    build(load_config(str(DOCS.parent / "mkdocs.yml"), site_dir=str(tmp_path)))
    python, commands = (
        re.sub(r"<[^>]*>", "", (tmp_path / "reference" / page).read_text())
        for page in ("python.html", "commands.html")
    )
    for name in set(lgcp.__all__) - {"InputError", "InputWarning"}:
        first_argument = next(iter(inspect.signature(getattr(lgcp, name)).parameters), "")
        assert re.search(rf"(?m)^{name}\([\s*,]*{first_argument}", python), name
    for command in cli.commands.values():
        assert f"lgcp-stream {command.name} [OPTIONS]" in commands
    for path in (*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")):
        loads = r"""(src=|<link[^>]*href=|url\(|@import )["']?(https?:)?//"""
        assert not re.search(loads, path.read_text()), path
