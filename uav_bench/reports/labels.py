"""Labels on a map that overlap neither each other nor the marks that they name."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.offsetbox import AnnotationBbox, TextArea, VPacker
from matplotlib.transforms import Bbox

from uav_env.render import style

_DISTANCES_PT = (6, 14, 26, 40, 56, 74)
_DIRECTIONS = ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_MARK_PT = 4  # Half the width of a user's star.
_BACKING = {"facecolor": style.PAPER, "alpha": 0.75, "linewidth": 0}
_BOX: dict[str, Any] = {"boxcoords": "offset points", "pad": 0.05, "bboxprops": _BACKING}
_LEADER = {"arrowstyle": "-", "color": style.FAINT, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}


class Label(NamedTuple):
    point: Any  # (2,), in metres.
    lines: Sequence[tuple[str, dict[str, Any]]]  # The text and the look of each.
    is_area: bool = False  # It has no mark at its point, and so may lie right on it.


def place_labels(axes: Axes, labels: Sequence[Label]) -> int:
    """Put each in the nearest free place, and return how many had none and are left out."""
    renderer = RendererAgg(1, 1, axes.figure.dpi)
    pixels = axes.figure.dpi / 72
    marks = axes.transData.transform([label.point for label in labels] or np.empty((0, 2)))
    starred = marks[[not label.is_area for label in labels]]
    taken = [Bbox([mark, mark]).padded(_MARK_PT * pixels) for mark in starred]
    left_out = 0
    for label, mark in zip(labels, marks, strict=True):
        texts = [TextArea(text, textprops={"fontsize": 7} | look) for text, look in label.lines]
        stack = VPacker(children=list(texts), pad=0, sep=1)
        stack.set_figure(axes.figure)
        half = np.array(stack.get_bbox(renderer).size) / 2 + 1.5 * pixels
        for distance, direction in product(_DISTANCES_PT, _DIRECTIONS):
            offset = (half + distance * pixels) * direction
            box = Bbox([mark + offset - half, mark + offset + half])
            is_inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
            if is_inside and not box.count_overlaps(taken):
                taken.append(box)
                leader = _LEADER if distance > _DISTANCES_PT[0] else None
                tag = AnnotationBbox(stack, label.point, offset / pixels, arrowprops=leader, **_BOX)
                axes.add_artist(tag).set_zorder(7)
                break
        else:
            left_out += 1
    return left_out
