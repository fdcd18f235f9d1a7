"""The look that all figures share, and how they are saved."""

import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.figure
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from uav_env.basics.errors import InputError
from uav_env.basics.files import atomic_path
from uav_env.render import style

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX<>*"


class Figure(matplotlib.figure.Figure):
    """A figure whose files have TrueType fonts, as publishers refuse Matplotlib's own Type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            super().savefig(*args, **kwargs)


def plain(words: str, most: int = 48) -> str:
    """A user's text as matplotlib must be given it to show it unchanged, cut to `most` letters."""
    return wrapped(words[: most - 1] + "…" if len(words) > most else words, most)


def wrapped(words: str, width: int, maths: bool = False) -> str:
    """The whole text, in lines of this `width`. With `maths`, dollar signs enclose formulas."""
    if words.startswith("_"):  # A legend leaves out such labels.
        words = "\u200b" + words
        width += 1
    if maths and is_math_text(words):
        return words
    return textwrap.fill(words, width).replace("$", r"\$")


def check_maths(labels: Iterable[str]) -> None:
    for label in filter(is_math_text, labels):
        try:
            MathTextParser("path").parse(label)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"The formula in {label!r} can't be drawn: {cause}") from None


def method_style(index: int) -> dict[str, Any]:
    """Colour, dashes and marker all differ, so that a figure survives printing in grey."""
    return {
        "color": style.method_colour(index),
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "gid": "curve",
    }


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    """A figure that lays itself out keeps its size, which may be that of a paper's column."""
    edges = None if figure.get_layout_engine() else "tight"
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=max(130, 700 / figure.get_figwidth()), bbox_inches=edges)


def save_both(figure: matplotlib.figure.Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_name(stem.name + suffix))


def add_grid(axes: Axes) -> None:
    axes.grid(color=style.GRID, linewidth=0.5)
    axes.set_axisbelow(True)
