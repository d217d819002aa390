"""The files that a command is asked to write."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lgcp_stream.analysis.exporting import output_file
from lgcp_stream.choices import check_name
from lgcp_stream.errors import InputError

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".webp")


def check_output(option: str, path: Path | None, sources: Iterable[str]) -> None:
    """Refuse a path that cannot be written, before the work starts.

    Any option but --out names a picture.
    """
    if not path:
        return
    is_source = path.resolve() in {Path(source).resolve() for source in sources}
    if not path.parent.is_dir() or path.is_dir() or is_source:
        raise InputError(
            f"Cannot write --{option} {path}. Give a new file in a folder that exists."
        )
    if option != "out":
        check_name("kind of picture", path.suffix.lower(), _PICTURES)


def save_picture(figure: Any, path: Path) -> None:
    with output_file(path) as draft:
        figure.savefig(draft, dpi=150)
