"""What is saved with a run so that it can be repeated."""

import platform
from contextlib import suppress
from importlib import metadata

_PACKAGES = (
    "uav-ofdma",
    "gymnasium",
    "numpy",
    "numba",
    "scipy",
    "cvxpy",
    "ecos",
    "clarabel",
    "torch",
    "stable-baselines3",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
