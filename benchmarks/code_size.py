"""The lines of the four packages and the words of the manual, as `wc` counts them."""

from benchmarks.parts import Rows, measured, run_parts
from benchmarks.trees import ROOT

PACKAGES = ("uav_env", "planners", "agents", "uav_bench")


def size(is_quick: bool) -> Rows:
    """The manual is every Markdown page under docs."""
    lines = {
        package: sum(path.read_bytes().count(b"\n") for path in (ROOT / package).rglob("*.py"))
        for package in PACKAGES
    }
    for package, count in lines.items():
        yield measured(f"Lines of {package}", f"{count:,}")
    yield measured("Lines of all four", f"{sum(lines.values()):,}")
    words = sum(len(page.read_text("utf-8").split()) for page in (ROOT / "docs").rglob("*.md"))
    yield measured("Words of the manual", f"{words:,}")


if __name__ == "__main__":
    run_parts(size)
