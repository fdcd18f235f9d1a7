"""A run that is split for a job array. Shard i of n flies every n-th scenario from the i-th on."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from uav_bench.runs.saved import read_record
from uav_env import InputError
from uav_env.inputs.account import listed


class Shard(NamedTuple):
    number: int = 1
    total: int = 1

    @classmethod
    def of(cls, text: object) -> "Shard":
        if text is None:
            return cls()
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"A shard is written as in 3/20, and counts from 1 (got {text!r}).")
        return cls(int(match[1]), int(match[2]))


def check_shards(folders: Sequence[Path], work: str) -> None:
    """Raise `InputError` unless the `folders` hold each shard of this `work` once, finished."""
    found: dict[Shard, Path] = {}
    for folder in folders:
        record = read_record(folder)
        if "shard" not in record:
            raise InputError(f"{folder}: this run is no shard, so there is nothing to merge.")
        shard = Shard.of(record["shard"])
        first = next(iter(found), shard)
        if record.get("work") != work or shard.total != first.total:
            cause = "its scenarios, methods, options or number of shards differ"
            raise InputError(f"{folder}: this is a shard of another run, as {cause}.")
        if shard in found:
            raise InputError(
                f"Shard {record['shard']} is given twice: {found[shard]} and {folder}."
            )
        if not (folder / "results.json").exists():
            raise InputError(f"{folder}: shard {record['shard']} is unfinished. Resume it first.")
        found[shard] = folder
    if missing := sorted(set(range(1, first.total + 1)) - {each.number for each in found}):
        numbers = listed(map(str, missing))
        raise InputError(f"Of the {first.total} shards, these are missing: {numbers}.")
