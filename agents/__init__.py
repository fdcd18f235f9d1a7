"""Reinforcement learning: saved agents, and the pieces to train them with Stable-Baselines3.

Saved agents fly in NumPy. torch is loaded only for training, and for Stable-Baselines3's zips.
"""

from importlib import import_module
from typing import Any

from agents.flying import Agent, fly
from agents.loading import load_agent
from agents.policies.sb3_zips import require_rl

__all__ = ["Agent", "SB3VecEnv", "SetEncoder", "fly", "load_agent"]

_HOMES = {"SB3VecEnv": "agents.training.sb3_env", "SetEncoder": "agents.encoder"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    require_rl()
    return getattr(import_module(_HOMES[name]), name)
