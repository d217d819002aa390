"""A Prefect flow that behaves like the rest of the library when it is called from Python."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

from lgcp_stream.errors import InputError
from lgcp_stream.flows.orchestration.console import filter_console, preserve_log_levels
from lgcp_stream.interrupts import reliable_interrupts

with preserve_log_levels():
    from prefect import Flow
    from prefect.exceptions import ParameterTypeError

filter_console()  # also in Dask's workers, which import the user's script

_Parameters = ParamSpec("_Parameters")
HourCounts = dict[str, int]


class PipelineFlow(Flow[_Parameters, HourCounts]):
    """It is quiet, always stops at Ctrl-C, and refuses a wrong argument with an `InputError`.

    With `in_process=True` it calls its function directly, so that no Prefect server is needed.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        filter_console()
        arguments = _bind(self.fn, args, kwargs)
        try:
            with reliable_interrupts():
                if arguments.get("in_process"):
                    function: Any = self.fn
                    return function(**self.validate_parameters(arguments))
                return super().__call__(*args, **kwargs)
        except ParameterTypeError as error:
            causes = " ".join(str(error).split("\n")[1:]).strip(" -")
            raise InputError(f"{self.name} was given a wrong argument: {causes}.") from None


def _bind(function: Callable[..., Any], args: Any, kwargs: Any) -> dict[str, Any]:
    """Return a call's arguments by name, or none if it has any of Prefect's, or a wrong one."""
    try:
        return inspect.signature(function).bind(*args, **kwargs).arguments
    except TypeError:
        if kwargs.get("in_process"):
            raise
        return {}


def pipeline_flow(function: Callable[_Parameters, HourCounts]) -> PipelineFlow[_Parameters]:
    """Make a flow with the function's name."""
    return PipelineFlow(function, name=function.__name__)
