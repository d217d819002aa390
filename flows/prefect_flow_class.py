"""A Prefect flow that behaves like the rest of the library when it is called from Python."""

from collections.abc import Callable
from typing import Any, ParamSpec

from lgcp_stream.errors import InputError
from lgcp_stream.flows.prefect_logging import filter_console, preserve_log_levels
from lgcp_stream.interrupts import reliable_interrupts

with preserve_log_levels():
    from prefect import Flow
    from prefect.exceptions import ParameterTypeError

filter_console()  # also in Dask's workers, which import the user's script

_Parameters = ParamSpec("_Parameters")
HourCounts = dict[str, int]


class PipelineFlow(Flow[_Parameters, HourCounts]):
    """It is quiet, always stops at Ctrl-C, and refuses a wrong argument with an `InputError`."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        filter_console()
        try:
            with reliable_interrupts():
                return super().__call__(*args, **kwargs)
        except ParameterTypeError as error:
            causes = " ".join(str(error).split("\n")[1:]).strip(" -")
            raise InputError(f"{self.name} was given a wrong argument: {causes}.") from None


def pipeline_flow(function: Callable[_Parameters, HourCounts]) -> PipelineFlow[_Parameters]:
    """Make a flow with the function's name."""
    return PipelineFlow(function, name=function.__name__)
