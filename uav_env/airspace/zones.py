"""No-fly zones and fences, as a scenario gives them."""

from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from uav_env.airspace import shapes
from uav_env.airspace.shapes import Shape
from uav_env.basics.fields import Length, Margin, Name, Point, Table


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


Ring = Annotated[tuple[Point, ...], BeforeValidator(_listed), Field(min_length=3)]


class Zone(Table):
    """A circle or a polygon to keep out of, or with `keep_in`, to stay inside.

    `margin_m` defaults to the site's, or to 0. `source` is the map file that it came from.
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
        return (self.polygon, *self.holes) if self.polygon else ()

    @property
    def outline(self) -> Shape:
        """As a valid shapely shape. A circle's lies within 1 mm inside it."""
        if self.center and self.radius_m:
            return shapes.inscribed(self.center, self.radius_m)
        return _enclosed(self.rings)

    @property
    def crosses_itself(self) -> bool:
        return self.polygon is not None and not shapely.LinearRing(self.polygon).is_simple

    def label(self, number: int) -> str:
        return repr(self.name) if self.name else str(number)


_enclosed = lru_cache(maxsize=256)(shapes.enclosed)
