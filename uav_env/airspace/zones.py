"""No-fly zones and fences, as a scenario gives them."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from uav_env.airspace.shapes import Shape, enclosed
from uav_env.basics.fields import Length, Margin, Name, Point, Table

_SAG_M = 1e-3  # The sides of the polygon that stands for a circle stay this near to it.
_LISTED = BeforeValidator(lambda value: value.tolist() if isinstance(value, np.ndarray) else value)
Ring = Annotated[tuple[Point, ...], _LISTED, Field(min_length=3)]


class Zone(Table):
    """A no-fly zone or a fence, which is either a circle or a polygon.

    Attributes:
        center: A circle's centre (x, y) in metres. A polygon has none.
        radius_m: A circle's radius in metres. A polygon has none.
        name: What messages call the zone. By default it is empty, and they use its number.
        polygon: At least three corners (x, y) in metres. A circle has none.
        holes: Rings of corners that are cut out of the polygon. By default there are none.
        keep_in: Whether the UAV must stay inside, and not outside. The default is False.
        margin_m: The metres to keep from the border. The default, None, stands for
            `site.margin_m`, or for 0 if there is no site.
        source: The map file that the zone came from. By default it is empty.

    Example:
        >>> from uav_env import Zone
        >>> Zone(center=(450, 450), radius_m=150).keep_in
        False
        >>> Zone(polygon=[(0, 0), (100, 0), (0, 100)], keep_in=True).outline.area
        5000.0
    """

    center: Point | None = None
    radius_m: Length | None = None
    name: Name = ""
    polygon: Ring | None = None
    holes: tuple[Ring, ...] = ()
    keep_in: StrictBool = False
    margin_m: Margin | None = None
    source: str = ""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.polygon is None:
            for key in ("center", "radius_m"):
                if getattr(self, key) is None:
                    raise ValueError(f"{key} is missing. Give center and radius_m, or polygon")
            if self.holes:
                raise ValueError("holes need a polygon")
        elif self.center or self.radius_m:
            raise ValueError("give center and radius_m, or polygon, and not both")
        elif self.outline.is_empty:
            raise ValueError("the polygon encloses no area")
        return self

    @property
    def rings(self) -> tuple[Ring, ...]:
        """The polygon and then its holes. A circle has no rings."""
        return (self.polygon, *self.holes) if self.polygon else ()

    @property
    def outline(self) -> Shape:
        """The zone as a valid shapely shape. A circle's lies within 1 mm inside it."""
        if self.center and self.radius_m:
            quarter = np.pi / 4 / np.arccos(max(0.5, 1 - _SAG_M / self.radius_m))
            return shapely.Point(self.center).buffer(self.radius_m, quad_segs=int(quarter) + 1)
        return _enclosed(self.rings)

    @property
    def crosses_itself(self) -> bool:
        """Whether the polygon's outer ring crosses itself, so that `outline` had to repair it."""
        return self.polygon is not None and not shapely.LinearRing(self.polygon).is_simple

    def label(self, number: int) -> str:
        """What messages call the zone: its name in quotes, or else `number`."""
        return repr(self.name) if self.name else str(number)


_enclosed = lru_cache(maxsize=256)(enclosed)
