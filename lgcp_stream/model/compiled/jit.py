"""Numba settings for the model's inner loops, which take all their memory from the caller.

Without reference counting and unused wrappers they compile in two thirds of the time. Numba's
disk cache watches only a kernel's own file, so delete `*.nbi` after changing a helper in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    # These let sums vectorise, and keep NaN and infinity as they are.
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk."""
    return cast(_Function, njit(cache=True, nogil=True, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))
