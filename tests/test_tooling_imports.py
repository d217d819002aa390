"""The import rules of the folders outside the package, which import-linter does not see."""

import ast

import pytest

from tests.support import ROOT

FORBIDDEN = {
    "scripts": {"benchmarks", "tests"},
    "benchmarks": {"scripts", "tests"},
    "training": {"benchmarks", "scripts", "tests"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_scripts_and_benchmarks_do_not_import_each_other(folder):
    imports = {path: set(imported_packages(path)) for path in (ROOT / folder).rglob("*.py")}
    assert any("lgcp_stream" in packages for packages in imports.values())
    assert [path for path, packages in imports.items() if packages & FORBIDDEN[folder]] == []
