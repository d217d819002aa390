"""The figure class, colours and text helpers that all plots share."""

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
from lgcp_stream.choices import check_type

INK = "#333333"
BLUE = "#1f64a8"
ORANGE = "#d9730d"
NO_DATA = "#d0d0d0"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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
                self._register_with_pyplot()

    def show(self, warn: bool = True) -> None:
        """Show the figure, even if it has been closed."""
        if _is_inline():
            from IPython.display import display

            display(self)  # type: ignore[no-untyped-call, unused-ignore]
            return
        if self not in _open_figures():
            self._register_with_pyplot()
        super().show(warn)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)
        self._saved = True

    def _register_with_pyplot(self) -> None:
        # A loop that saves a picture of every hour should not fill the memory.
        figures = _open_figures()
        if len(figures) >= mpl.rcParams["figure.max_open_warning"] > 0:
            for figure in figures:
                if isinstance(figure, Picture) and figure._saved:
                    pyplot.close(figure)
        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Close the figure as a notebook displays it, so that pyplot does not show it again."""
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
    """Escape a user's text, so that Matplotlib does not read it as mathtext."""
    return str(text).replace("$", r"\$")


def typeset(units: object) -> str:
    """Write the exponents of CF units, such as "km-2 h-1", as superscripts."""
    exponent = r"(?<=[a-zA-Z])-?\d\b"
    return re.sub(exponent, lambda match: match[0].translate(_SUPERSCRIPTS), literal(units))


def despine(axes: Axes) -> None:
    """Hide the top and right spines."""
    axes.spines[["top", "right"]].set_visible(False)


def check_axes(ax: object) -> None:
    """Raise an `InputError` unless `ax` is one Matplotlib Axes, or None."""
    check_type("ax", ax, Axes | None, "Give one of Matplotlib's Axes, or leave it out.")
