"""Everything that a command is to write, checked together before the long work."""

import argparse
from collections.abc import Iterable

from uav_bench.cli.pictures import check_pictures
from uav_bench.runs.dataset import dataset_folder
from uav_env import InputError, Scenario
from uav_env.basics.outputs import EVALUATION, NEW_DATASET, check_outputs
from uav_env.inputs.sites import named_files
from uav_env.missions.export import check_export
from uav_env.missions.fleet import files_of


def check_all(args: argparse.Namespace, count: int, scenarios: Iterable[Scenario]) -> None:
    """Call it when the inputs have been read. `count` is the number of `scenarios`."""
    if args.export and count > 1:
        raise InputError("--export takes one scenario.")
    files = [path for path in (args.plot, args.video) if path]
    named: set[str] = set()
    exports = []
    for scenario in scenarios if files or args.export else ():
        named |= named_files(scenario)
        exports += [(scenario, path) for path in args.export or ()]
    files += [file for scenario, path in exports for file in files_of(scenario, path)]
    folders = [(args.out, EVALUATION)] if args.out else []
    if args.dataset:
        folders.append((dataset_folder(args.dataset), NEW_DATASET))
    check_outputs(files, named, folders)
    check_pictures(args, count)
    for scenario, path in exports:
        check_export(scenario, path)
