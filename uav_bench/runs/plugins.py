"""`--plugin`: the user's code that registers models, run here and on every worker."""

import hashlib
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from uav_env.basics.user_code import import_code


class Plugins(NamedTuple):
    sources: tuple[str, ...] = ()
    digest: str = ""  # Of their files, so that an edit is loaded again and flown again.

    @classmethod
    def of(cls, names: Sequence[str]) -> "Plugins":
        sources, digest = [], ""
        for name in names:
            file = next(filter(os.path.isfile, (name, f"{name}.py")), None)
            sources.append(os.path.abspath(file) if file else name)
            digest += hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else name
        return cls(tuple(sources), digest)

    def load(self) -> None:
        _load(self)


@lru_cache(maxsize=1)
def _load(plugins: Plugins) -> None:
    for source in plugins.sources:
        import_code(source)
