"""Seeded: whatever the spelling, a table is read rightly or asked about, and never crashes."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from tests.support import table_source
from tests.tables.spellings import damaged, random_file, random_flashes

SEEDS = pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 3000), marks=pytest.mark.long)], ids=str
)


@SEEDS
@pytest.mark.filterwarnings("error")
def test_any_mix_of_spellings_reads_back_the_same_or_draws_a_question(seeds, read):
    questions = []
    for seed in seeds:
        flashes = random_flashes(rng := np.random.default_rng(seed))
        try:
            table = read(random_file(rng, flashes))
        except lgcp.InputError as error:
            questions.append(str(error))
            continue
        assert table["time"].tolist() == flashes["time"].tolist(), seed
        assert_allclose(table[["lat", "lon"]], flashes[["lat", "lon"]], atol=1e-9, err_msg=seed)
    assert all(re.search("read in two ways|'EDT', which does not settle", x) for x in questions)
    assert len(questions) < len(seeds) / 5


@SEEDS
@pytest.mark.filterwarnings("ignore::lgcp_stream.InputWarning")
def test_a_damaged_table_is_read_or_refused_by_name(seeds, read, tmp_path):
    refusals = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        try:
            read(damaged(rng, random_file(rng, random_flashes(rng))))
            table_source(tmp_path / "t.csv")
        except lgcp.InputError as error:
            refusals.append(str(error))
    assert len(seeds) / 10 < len(refusals) < len(seeds)
    assert all("t.csv" in text and len(text) < 800 for text in refusals)
