"""Comparing methods: runs, tables, figures and the command lines."""

from importlib import import_module


def evaluate_command() -> int:
    return _launch("uav_bench.evaluate")


def train_command() -> int:
    return _launch("uav_bench.train")


def _launch(module: str) -> int:
    try:  # Loading takes long enough for Ctrl-C to land in it.
        return int(import_module(module).main())
    except KeyboardInterrupt:
        return 130
