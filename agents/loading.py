"""From what a user names to an `Agent`: shipped, trained here, a function or an SB3 zip."""

import importlib
import importlib.util
import json
import os
import sys
import zipfile
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from agents.flying import Agent, Policy
from uav_env import InputError
from uav_env.errors import require_extra

SHIPPED = Path(__file__).parent / "shipped"


def require_rl() -> None:
    require_extra("rl", "This", "torch", "stable_baselines3", "safetensors", "tensorboard")


def load_agent(source: str | os.PathLike[str], *, trust_pickle: bool = False) -> Agent:
    """`source` is a shipped agent's name, a run folder or a checkpoint in one, `module:function`,
    `file.py:function`, or a Stable-Baselines3 zip.

    A zip holds pickles, which can run any code, so it is opened only with `trust_pickle`.
    """
    name, path = os.fspath(source), Path(source)
    home, _, function = name.rpartition(":")
    if isinstance(source, str) and name.lower() in _shipped():
        name, path = name.lower(), SHIPPED / name.lower()
    elif not os.path.exists(path):
        if home and function.isidentifier():
            return _function(name, home, function)
        raise InputError(
            f"{name}: no such agent. Give a run folder, module:function, a Stable-Baselines3 zip "
            f"or one of: {', '.join(_shipped())}."
        )
    if path.suffix.lower() == ".py":
        raise InputError(f"{name}: name the function too, as in {name}:policy.")
    if path.is_file() and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path)):
        return _sb3_zip(name, path, trust_pickle)
    require_rl()
    from agents.saved import read_agent

    return read_agent(name, path)


def agent_file(source: str) -> Path | None:
    """The file that holds an agent's weights or code, where that is plain to see."""
    home = source.rpartition(":")[0]
    folder = SHIPPED / source.lower() if source.lower() in _shipped() else Path(source)
    files = (folder / "best.safetensors", folder, Path(home), Path(home + ".py"))
    return next((file.absolute() for file in files if os.path.isfile(file)), None)


def _shipped() -> list[str]:
    return sorted(folder.name for folder in SHIPPED.glob("pretrained*"))


def import_code(home: str) -> ModuleType:
    """Run a user's module or .py file."""
    sys.path.insert(0, str(Path(home).parent.absolute()))  # As for a script: its neighbours.
    try:
        with redirect_stdout(sys.stderr):
            if not (
                spec := importlib.util.spec_from_file_location(f"_user_{Path(home).stem}", home)
            ):
                return importlib.import_module(home)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)  # type: ignore[union-attr]
            return module
    except Exception as error:
        raise InputError(f"{home}: can't be loaded: {type(error).__name__}: {error}") from error
    finally:
        del sys.path[0]


def _function(name: str, home: str, function: str) -> Agent:
    found: Any = getattr(import_code(home), function, None)
    if not callable(found):
        raise InputError(f"{name}: {home} has no function {function!r}.")

    def act(observation: Any) -> Any:
        try:
            return found(observation)
        except Exception as error:
            raise InputError(
                f"{name}: failed on an observation of {observation.shape[-1]} numbers: "
                f"{type(error).__name__}: {error}"
            ) from error

    return Agent(name, lambda env: act)


def _sb3_zip(name: str, path: Path, trusted: bool) -> Agent:
    if not trusted:
        raise InputError(
            f"{name}: a Stable-Baselines3 zip holds pickles, which can run any code. If you trust "
            "it, pass --trust-pickle (in Python, trust_pickle=True)."
        )
    require_rl()
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            keys = json.loads(archive.read("data"))
        marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3}
        algorithm: Any = next((marks[key] for key in marks if key in keys), sb3.A2C)
        model = algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        raise InputError(f"{name}: not a readable Stable-Baselines3 model: {error}") from error

    def policy(env: Any) -> Policy:
        given, wanted = env.unwrapped.world.observation_space.shape, model.observation_space.shape
        if given != wanted:
            raise InputError(
                f"{name}: takes observations of shape {wanted}, and this scenario's are {given}. "
                "Use the numbers of users and zones, or --max-users and --max-zones, that it was "
                "trained with."
            )
        return lambda observation: model.predict(observation, deterministic=True)[0]

    return Agent(name, policy)
