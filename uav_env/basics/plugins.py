"""Models that users bring themselves, for movement and for the channel."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from uav_env.basics.errors import InputError
from uav_env.basics.fields import Name, Number, Table
from uav_env.basics.jit import Floats

Model = Callable[..., Any]
Options = dict[str, bool | int | Number | str]


def register(plugins: dict[str, Model], name: str, model: Model, built_in: list[str]) -> None:
    if _spelled(name) in built_in or not callable(model):
        raise InputError(f"{name!r}: a model needs a function, and a name that isn't built in.")
    plugins[_spelled(name)] = model


def _spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-").replace("–", "-")


def check_known(name: str, known: list[str]) -> None:
    if name not in known:
        raise ValueError(f"unknown model {name!r}. Known: {', '.join(known)}. --plugin adds others")


ModelName = Annotated[Name, AfterValidator(_spelled)]


class ModelTable(Table):
    options: Options = Field(default_factory=dict)  # For a plug-in.

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def call_plugin(
    plugins: dict[str, Model], name: str, shape: tuple[int, ...], /, *args: Any, **options: Any
) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(plugins[name](*args, **options), dtype=float), shape)
    except Exception as error:
        raise InputError(f"The model {name!r} gave no array of shape {shape}: {error!r}") from error
    if not np.isfinite(values).all():
        raise InputError(f"The model {name!r} returned numbers that are not finite.")
    return values
