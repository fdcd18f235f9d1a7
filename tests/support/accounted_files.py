"""The right result of each folder in `tests/inputs` that could be misread in silence."""

from typing import NamedTuple

STRAIGHT = 3441.08  # The score of the straight flight past the user of most of these scenarios.


class Case(NamedTuple):
    """`stops` are the messages in turn, whose first lines are pasted before `score` is checked."""

    score: float | None  # It is None if no line can settle the last message.
    stops: tuple[str, ...] = ()
    flight: str = ""


CASES = {
    "ardupilot-text-log": Case(3438.55),
    "column-ts": Case(3139.54),
    "compound-crs": Case(2461.61),
    "fen-with-its-header": Case(STRAIGHT),
    "fence-as-txt": Case(STRAIGHT),
    "fence-without-a-flag": Case(STRAIGHT, (r'fences = \["field.kml"\]',)),
    "flight-in-1e-7-degrees": Case(STRAIGHT, ("--log.*flight.tolerance_m = 0.01",), "gps.csv"),
    "flight-log": Case(STRAIGHT, (), "record.csv"),
    "flight-time-column": Case(None, ("'z' is 20 m.*--log",), "f.csv"),
    "floor-over-ceiling": Case(STRAIGHT),
    "floor-unread-and-unsaid": Case(STRAIGHT),
    "gml-cut-short": Case(None, ("ends early",)),
    "gml-two-geometries": Case(None, ("2 shapes, and only 1 can be read",)),
    "grid-beside-degrees": Case(STRAIGHT, ("UTM.*EPSG:32631", "tolerance_m"), "points.csv"),
    "height-raster": Case(None, ("a grid of heights.*polygons",)),
    "log-height-unread": Case(None, (r"'height_above_takeoff\(feet\)' is 19.99 m",), "log.csv"),
    "mission-as-flight": Case(None, ("a mission.*no position for each slot",), "route.waypoints"),
    "name-in-json-text": Case(STRAIGHT),
    "no-fix-zeros": Case(3306.76),
    "north-east-down": Case(3376.00, ('frame = "ned"',)),
    "one-page-of-zones": Case(STRAIGHT, ("one page of a longer answer",)),
    "open-outline-unnamed": Case(0, ("'Heron marsh'.*open outline",)),
    "point-obstacle": Case(0),
    "roof-not-added": Case(0),
    "scaled-degrees": Case(3909.92, ("1e-7 degrees",)),
    "sea-level-altitude-advice": Case(STRAIGHT, ("ground_amsl_m = 312",), "gps.csv"),
    "sensor-id-as-user": Case(3438.55),
    "take-off-local-time": Case(1626.96),
    "time-since-boot": Case(3139.52, ('time_unit = "us"',)),
    "top-below-base": Case(0),
    "tower-height": Case(None, ("'building 1' has 'height' = 'ca. 120'",)),
    "unit-f": Case(STRAIGHT),
    "users-rate-column": Case(0, ("min_rate_required",)),
    "xlsx-formulas-and-merged": Case(None, ("row 2: min_rate.*formula with no stored result",)),
    "xlsx-past-midnight": Case(1706.12),
}
