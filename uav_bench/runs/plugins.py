"""`--plugin`: the user's code that registers models, run here and on every worker."""

import os
import uuid
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from uav_env import Scenario
from uav_env.basics.files import sha256_of
from uav_env.basics.user_code import UserCode, import_code
from uav_env.channel.models import CHANNEL_PLUGINS
from uav_env.mobility.models import MOBILITY_PLUGINS


class Plugins(NamedTuple):
    sources: tuple[str, ...]
    digest: str  # Of their files. It is a part of every flight's key.
    token: str  # A long-lived process loads them anew for each run.

    @classmethod
    def loaded(cls, names: Sequence[str]) -> "Plugins":
        sources = []
        digest = ""
        for name in names:
            file = next(filter(os.path.isfile, (name, f"{name}.py")), None)
            sources.append(os.path.abspath(file) if file else name)
            digest += sha256_of(Path(file)) if file else name
        plugins = cls(tuple(sources), digest, uuid.uuid4().hex)
        plugins.load()
        return plugins

    @lru_cache(maxsize=4)  # noqa: B019
    def load(self) -> UserCode:
        code = UserCode()
        for source in self.sources:
            with code.running():
                import_code(source)
        return code

    def code_for(self, scenario: Scenario) -> UserCode | None:
        """The plug-ins' modules, and those of the scenario's models, whoever registered them."""
        self.load()
        channel = CHANNEL_PLUGINS.get(scenario.channel.model)
        mobility = MOBILITY_PLUGINS.get(scenario.mobility.model)
        return self._with(channel, mobility) if self.sources or channel or mobility else None

    @lru_cache(maxsize=16)  # noqa: B019
    def _with(self, *models: object) -> UserCode:
        self.load().add(models)
        return self.load()
