"""Settings from a TOML file, as editors and web pages leave it."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from lgcp_stream.errors import InputError
from lgcp_stream.settings.options import canonical_options
from lgcp_stream.tables.text_files import read_text

_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212\u201c\u201d\u2018\u2019", "  -\"\"''")
_ALIASES = {"latitude": "lat", "longitude": "lon"}
_HEADINGS = ("settings", "lgcp_stream")


def read_config(path: Path, user_covariates: Collection[str] = ()) -> dict[str, Any]:
    """Read a settings file. Its keys are the options' names, and its paths are relative to it."""
    try:
        given = _parse_toml(read_text(path))
    except (OSError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: {cause}. Give a TOML file with lines such as lat = 29.5 and "
            "source = 'C:\\goes'; a path with backslashes takes single quotes."
        ) from None
    try:
        return canonical_options(_with_option_names(given), path.parent, user_covariates)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    text = re.sub(r"(?m)^\s*```.*$", "", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Only now, since a path that parses may really have such characters.
        return tomllib.loads(text.translate(_TYPOGRAPHY))


def _with_option_names(given: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in given.items():
        name = re.sub(r"[- ]", "_", key.strip("- ").lower())
        if isinstance(value, str) and re.search(r"[\0-\x1f]", value):
            raise InputError(
                f"{key} has a backslash that TOML took as an escape. Use single quotes."
            )
        is_section = name in _HEADINGS and isinstance(value, dict)
        found = _with_option_names(value) if is_section else {_ALIASES.get(name, name): value}
        if repeated := found.keys() & settings.keys():
            raise InputError(f"{repeated.pop()} is set twice. Remove one.")
        settings |= found
    return settings
