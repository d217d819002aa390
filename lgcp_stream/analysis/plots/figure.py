"""What all pictures share."""

import io
import re
from contextlib import suppress
from typing import Any

import matplotlib as mpl
from matplotlib import pyplot
from matplotlib._pylab_helpers import Gcf
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgcp_stream.analysis.plots.offscreen import may_be_shown

INK, BLUE, ORANGE, NO_DATA = "#333333", "#1f64a8", "#d9730d", "#d0d0d0"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture(Figure):
    """A figure that pyplot shows like its own, but that a notebook shows only once."""

    _saved = False

    def __init__(
        self, width: float, height: float, title: str = "", layout: Any = "constrained"
    ) -> None:
        super().__init__(figsize=(width, height), layout=layout)
        if title:
            self.suptitle(title, fontsize=13, y=1 - 0.17 / height if layout == "none" else None)
        if may_be_shown():
            with suppress(ImportError):  # the user's backend wants a display, and there is none
                self._join_pyplot()

    def show(self, warn: bool = True) -> None:
        """Also after it was closed."""
        if _is_inline():
            from IPython.display import display

            display(self)  # type: ignore[no-untyped-call, unused-ignore]
            return
        if self not in _open_figures():
            self._join_pyplot()
        super().show(warn)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)
        self._saved = True

    def _join_pyplot(self) -> None:
        # A loop that saves a picture of every hour should not fill the memory.
        figures = _open_figures()
        if len(figures) >= mpl.rcParams["figure.max_open_warning"] > 0:
            for figure in figures:
                if isinstance(figure, Picture) and figure._saved:
                    pyplot.close(figure)
        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]

    def _repr_mimebundle_(self, **_: Any) -> None:
        """A notebook is showing it, so pyplot need not when the cell ends."""
        if _is_inline():
            pyplot.close(self)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def _is_inline() -> bool:
    return "inline" in mpl.get_backend()


def _open_figures() -> list[Figure]:
    # pyplot's own way to get a figure would make it the current one.
    return [manager.canvas.figure for manager in Gcf.get_all_fig_managers()]


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=11)


def literal(text: object) -> str:
    """Users' text, which Matplotlib must not take for mathematics."""
    return str(text).replace("$", r"\$")


def typeset(units: object) -> str:
    """From CF's "km-2 h-1"."""
    return re.sub(r"(?<=[a-zA-Z])-?\d\b", lambda power: power[0].translate(_RAISED), literal(units))


def without_frame(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
