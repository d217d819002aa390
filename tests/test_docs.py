import re
from pathlib import Path

from storage import schema

DOCS = Path(__file__).parents[1] / "docs"


def test_the_fitting_example_runs():
    names = {}
    exec(re.search(r"```python(.*?)```", (DOCS / "fitting.md").read_text(), re.DOTALL)[1], names)
    assert abs(names["fit"].coefficients.loc["slope", "estimate"] - 1) < 0.3


def test_the_store_page_names_every_variable():
    page = (DOCS / "store.md").read_text()
    variables = (
        *schema.MAPS,
        *schema.POSITIONS,
        *schema.SERIES,
        schema.STATUS,
        schema.TABLE_STATUS,
    )
    assert [variable.name for variable in variables if f"`{variable.name}`" not in page] == []
