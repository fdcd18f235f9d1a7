"""Hostile episodes with the shield on, checked with geometry that the package doesn't share."""

from tests.support.layouts import awkward_layout, polygon_layout
from tests.support.pilots import stress

if __name__ == "__main__":
    for layout in (awkward_layout, polygon_layout):
        print(layout.__name__, dict(stress(10_000, layout)))
