"""Out-of-sample comparison of fits, by thinning the events."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgcp_stream.choices import check_integer, check_number
from lgcp_stream.model.inputs.labels import labelled_like
from lgcp_stream.model.inputs.observations import check_inputs


def split_counts(counts: ArrayLike, share: float = 0.1, *, seed: int = 0) -> tuple[Any, Any]:
    """Hold out each event with probability `share`. Returns counts to fit, and to score."""
    check_share(share)
    check_integer("seed", seed)
    data = check_inputs(counts, {}, 1.0)
    held = np.random.default_rng(seed).binomial(data.counts.astype(int), share)
    train, test = (np.where(data.observed, part, np.nan) for part in (data.counts - held, held))
    return labelled_like(data.labels, train, "counts"), labelled_like(data.labels, test, "counts")


def check_share(share: float) -> None:
    """Raise an `InputError` unless the held-out share of the events is between 0 and 1."""
    check_number("share", share, 0, 1)
