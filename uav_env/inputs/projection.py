"""Between WGS84 degrees and metres east and north of a site's origin."""

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, require_extra
from uav_env.basics.jit import Floats
from uav_env.problem.site import LatLon


class Projection:
    """Azimuthal equidistant: distance and bearing from the origin are exact."""

    def __init__(self, origin: LatLon) -> None:
        require_extra("geo", "A [site]", "pyproj", "defusedxml")
        import pyproj

        self.origin = np.array([origin.lon, origin.lat])
        self._proj = pyproj.Proj(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84")
        self._geod = pyproj.Geod(ellps="WGS84")

    def to_metres(self, lon_lat: ArrayLike) -> Floats:
        return np.column_stack(self._proj(*np.reshape(lon_lat, (-1, 2)).T.tolist()))

    def to_degrees(self, points: ArrayLike) -> Floats:
        """Rows of longitude and latitude."""
        x, y = np.reshape(points, (-1, 2)).T.tolist()
        return np.column_stack(self._proj(x, y, inverse=True))

    def geodesic(self, a: Floats, b: Floats, count: int) -> Floats:
        """`count` positions on the shortest way between two, all as longitude and latitude."""
        return np.reshape(self._geod.npts(a[0], a[1], b[0], b[1], count) if count else [], (-1, 2))

    def place(self, given: LatLon, far_m: float, where: str) -> tuple[float, float]:
        """One position, which must be within `far_m` of the origin."""
        (x, y), swapped = self.to_metres([(given.lon, given.lat), (given.lat, given.lon)]).tolist()
        distance = np.hypot(x, y)
        if not distance <= far_m:
            hint = "Latitude and longitude look swapped." if np.hypot(*swapped) <= far_m else ""
            cause = f"it is {distance / 1000:,.0f} km from the site's origin"
            raise InputError(f"{where}: {cause}. {hint or 'Check it, and site.origin.'}")
        return x, y
