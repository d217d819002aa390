"""MkDocs hooks. With them, the pages' links work both in the site and in the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import lgcp_stream

ROOT = Path(__file__).parents[1]
# Files outside docs/ that pages link to, and their names in the site.
COPIED = {"LICENSE": "LICENSE.txt", "examples/tour.ipynb": "tour.ipynb"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the front page, with the files that it links to."""
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    for source, copy in COPIED.items():
        readme = readme.replace(f"]({source})", f"]({copy})")
        files.append(File.generated(config, copy, abs_src_path=str(ROOT / source)))
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Rewrite links to copied files, and list the public names on the Python page."""
    for source, copy in COPIED.items():
        markdown = markdown.replace(f"](../../{source})", f"](../{copy})")
    if page.file.src_uri == "reference/python.md":
        # mkdocstrings cannot see names that load lazily, so it is told where each is defined.
        for name in sorted(dir(lgcp_stream), key=str.lower):
            markdown += f"\n::: {getattr(lgcp_stream, name).__module__}.{name}\n"
    return markdown


def on_page_content(html: str, **_: object) -> str:
    """Keep the line breaks of the examples in a command's help."""
    return re.sub(r"(?s)<p>\s*(Examples?:\n.*?)</p>", r"<pre><code>\1</code></pre>", html)
