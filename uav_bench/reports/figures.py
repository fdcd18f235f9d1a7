"""What all figures share: their look, and how they are saved."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_env import InputError
from uav_env.basics.files import atomic_path, check_writable
from uav_env.render import style

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvP"


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}.")
    check_writable(path)


def plain(words: str, most: int = 48) -> str:
    """A user's text as matplotlib must be given it to show it unchanged."""
    if len(words) > most:
        words = words[: most - 1] + "…"
    if words.startswith("_"):  # A legend leaves out such labels.
        words = "\u200b" + words
    return words.replace("$", r"\$")


def method_style(index: int) -> dict[str, Any]:
    """Colour, dashes and marker all differ, so that a figure survives printing in grey."""
    return {
        "color": style.method_colour(index),
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=130, bbox_inches="tight")


def save_both(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_name(stem.name + suffix))


def add_grid(axes: Axes) -> None:
    axes.grid(color=style.GRID, linewidth=0.5)
    axes.set_axisbelow(True)


def add_legend(axes: Axes, gap: float = 0.16, columns: int = 3, title: str | None = None) -> None:
    """Put the legend below the axes, at a `gap` that is a fraction of their height."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -gap), "ncols": columns}
    axes.legend(**place, frameon=False, fontsize=9, title=title, title_fontsize=9)
