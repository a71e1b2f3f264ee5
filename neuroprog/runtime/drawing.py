"""The colours, matplotlib style and SVG output that all figures share.

The colours can be told apart without colour vision. Users' text, such as a hospital's name, belongs
in the page around a figure, because the browser has the fonts for it.
"""

import base64
import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

# Processes started by a notebook inherit its MPLBACKEND, and matplotlib fails to import if that
# backend is missing. Our figures need none, so hide it for the import and then restore it.
_backend = os.environ.pop("MPLBACKEND", "")
_first_import = "matplotlib" not in sys.modules
try:
    from matplotlib import rcParams, style
    from matplotlib.figure import Figure
finally:
    if _backend:
        os.environ["MPLBACKEND"] = _backend
if _backend and _first_import:
    with suppress(ValueError):
        rcParams["backend"] = _backend

INK, MUTED, FAINT = "#1c2530", "#5a6673", "#e4e8ec"
# Okabe and Ito's colours.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442",
)  # fmt: skip
GREY = "#98a2ad"

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK, GREY)
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2))
_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "neuroprog",  # the same input gives the same file
}


class Pen(NamedTuple):
    """The colour and dashes of one series. The dashes tell series apart in a grey print."""

    colour: str
    dashes: tuple[float, ...]


def pen(index: int) -> Pen:
    return Pen(_COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)])


@contextmanager
def new_figure(width: float, height: float, *, laid_out: bool = True) -> Iterator[Figure]:
    """Yield a figure of `width` × `height` inches in our style, whatever matplotlibrc says.

    With `laid_out=False` the caller places the axes, and drawing takes half the time.
    """
    with our_style():
        yield Figure((width, height), layout="constrained" if laid_out else None)


def our_style() -> AbstractContextManager[None]:
    return style.context(["default", _STYLE])


def as_svg(figure: Figure, *, tight: bool = False) -> bytes:
    """Return the figure as SVG. Call it within `new_figure` or `our_style`.

    `tight` crops the margins. The file has no date, so the same figure gives the same bytes.
    """
    buffer, undated = io.BytesIO(), {"Date": None, "Creator": None}
    box = "tight" if tight else None
    figure.savefig(buffer, format="svg", dpi=200, metadata=undated, bbox_inches=box)
    return buffer.getvalue()


def data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
