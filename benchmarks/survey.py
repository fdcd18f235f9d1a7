"""Time every preset through every interface, at its usual size and at ten times that.

Yardsticks rank the worst gaps. At the usual size, the yardstick is the same interface on `random`,
or for a planner on `random` itself, `global`. At ten times the slots, or the users and subcarriers,
it is linear growth. Each run draws a new seed, so nobody has tuned to its layouts.

The command is `evaluate.py --planner straight`, which shows what it adds to a planner's own time.
"""

import argparse
import json
import secrets
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import planners
import uav_env
from benchmarks.parts import publish
from benchmarks.trees import ROOT, Failed, Worker, command_s
from docs.tools.markdown import table
from uav_env import Family, Scenario
from uav_env.inputs.loading import load
from uav_env.problem.family import WideFamily
from uav_env.problem.presets import PRESETS

YARDSTICK = "random"
# Water-filling has no preset of its own.
SOURCES = {name: load(name) for name in PRESETS}
SOURCES["water-filling"] = load(YARDSTICK).replace(power="water-filling")
ENVS = {"env": 0, "vector-env": 1024}  # The number of envs, or 0 for `gym.make`.
INTERFACES = ("command", *planners.PLANNERS, "score", *ENVS)
USUAL, SLOTS, USERS = "usual", "slots", "users"
GROWTH = 10


class Params(NamedTuple):
    """How much each case is measured."""

    layouts: int = 3  # A case is the mean over so many layouts at most.
    enough_s: float = 1.0  # It takes no further layout once it has been timed for this long.
    env_steps: int = 2000
    vector_steps: int = 100
    least_cap_s: float = 2.0
    borrowing: float = 2.0  # A large case may take this many even shares of the time that is left.
    negligible_s: float = 0.005  # A quicker case isn't ranked, whatever its ratio.


PARAMS = Params()


class Case(NamedTuple):
    """One cell of the survey."""

    preset: str
    interface: str
    size: str


class Result(NamedTuple):
    """The seconds on each layout, or the reason that there are none."""

    seconds: tuple[float, ...] = ()
    is_capped: bool = False  # The one time is then the cap.
    note: str = ""


class Gap(NamedTuple):
    """A case's time over its yardstick's. If the case was capped, both figures are lower bounds."""

    ratio: float
    case: Case
    seconds: float
    is_capped: bool
    yardstick: str


def grown(source: Scenario | Family, size: str) -> Scenario | Family:
    """The source with slots ten times shorter, or with ten times the users and subcarriers."""
    if size == USUAL:
        return source
    if size == SLOTS:
        return source.replace(slot_s=source.flight.slot_s / GROWTH)
    subcarriers = GROWTH * source.radio.subcarriers
    if isinstance(source, WideFamily):
        users = [GROWTH * count for count in source.random.users]
        return source.replace(subcarriers=subcarriers, **{"random.users": users})
    if isinstance(source, Family):
        users = GROWTH * source.random.users
        return source.replace(subcarriers=subcarriers, **{"random.users": users})
    # Each user gets nine neighbours, who are near enough to keep the minimum rates possible.
    rng = np.random.default_rng(0)
    neighbours = [
        user.model_dump() | {"position": user.position + rng.uniform(-42, 42, 2)}
        for user in source.users
        for _ in range(GROWTH - 1)
    ]
    return source.replace(subcarriers=subcarriers, users=[*source.users, *neighbours])


def _as_toml(value: object) -> str:
    """A value of JSON as one of TOML, whose tables have no nulls."""
    if isinstance(value, dict):
        pairs = (f"{key} = {_as_toml(each)}" for key, each in value.items() if each is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value)


class Survey:
    """Times cases in a worker, and hands every interface its scenario as a file in `folder`."""

    def __init__(self, worker: Worker, folder: Path, seed: int) -> None:
        self._worker = worker
        self._folder = folder
        self._seed = seed

    def measure(self, case: Case, layouts: int, cap_s: float) -> Result:
        """Time up to so many `layouts` of a case, each under the cap."""
        seconds: list[float] = []
        try:
            while len(seconds) < layouts and sum(seconds) < PARAMS.enough_s:
                taken = self._time(case, len(seconds), cap_s)
                # A case's first run loads its kernels, which matters only if it is short.
                if not seconds and taken < PARAMS.enough_s:
                    taken = self._time(case, 0, cap_s)
                seconds.append(taken)
        except TimeoutError:
            return Result(tuple(seconds)) if seconds else Result((cap_s,), is_capped=True)
        except uav_env.InputError:
            return Result(tuple(seconds), note="refused")
        except Failed as error:
            print(f"{case} failed: {error}", flush=True)
            return Result(note="FAILED")
        return Result(tuple(seconds))

    def _file(self, case: Case, layout: int) -> str:
        """An env gets the whole family, as it draws its own layouts."""
        source = SOURCES[case.preset]
        if case.interface in ENVS:  # A wide family draws its slots, and refuses shorter ones.
            source = grown(source, case.size)
        elif case.size == USERS:  # A family places its further users by its own rules.
            source = uav_env.load_scenario(grown(source, USERS), self._seed, layout)
        else:
            source = grown(uav_env.load_scenario(source, self._seed, layout), case.size)
        data = source.model_dump(mode="json", exclude_defaults=True)
        if isinstance(source, Family):
            data["random"] = source.random.model_dump(mode="json")
        path = self._folder / f"{'-'.join(case)}-{layout}.toml"
        path.write_text("".join(f"{key} = {_as_toml(each)}\n" for key, each in data.items()))
        load(path)  # A file that is refused would otherwise count as a failed command.
        return str(path)

    def _time(self, case: Case, layout: int, cap_s: float) -> float:
        source = self._file(case, layout)
        if case.interface == "command":
            words = "evaluate.py", "--scenario", source, "--planner", "straight"
            return command_s(ROOT, *words, cap_s=cap_s)
        if case.interface in ENVS:
            envs = ENVS[case.interface]
            steps = PARAMS.vector_steps if envs else PARAMS.env_steps
            if case.size == SLOTS:  # The number of episodes stays the same.
                steps *= GROWTH
            job = "step"
            arguments = {"steps": steps, "seed": self._seed}
            if SOURCES[case.preset].fleet and not envs:
                job = "step_fleet"
            else:
                arguments["envs"] = envs
        elif case.interface == "score":
            job = "score"
            arguments = {}
        else:
            job = "plan"
            arguments = {"planner": case.interface, "seed": self._seed, "episode": layout}
        timing = self._worker.time(job, cap_s, source=source, **arguments)
        if timing.refusal:
            raise uav_env.InputError(timing.refusal)
        return timing.seconds


def run(
    survey: Survey, cases: list[Case], sizes: list[str], cap_s: float, budget_s: float
) -> dict[Case, Result]:
    """The usual `cases`, and then their larger sizes, until the budget is spent.

    The quickest go first, so that the time that they leave over raises the caps of the slow ones.
    """
    deadline = time.monotonic() + budget_s
    results = {}

    def take(case: Case, layouts: int, own_cap_s: float) -> None:
        if time.monotonic() > deadline:
            results[case] = Result(note="no time")
        else:
            results[case] = survey.measure(case, layouts, own_cap_s)
        print(*case, _cell(results[case]), sep=", ", file=sys.stderr, flush=True)

    for case in cases:
        take(case, PARAMS.layouts, cap_s)
    timed = [case for case in cases if results[case].seconds and not results[case].is_capped]
    timed.sort(key=lambda case: results[case].seconds[0])
    large = [(case, size) for case in timed for size in sizes]
    for done, (case, size) in enumerate(large):
        share_s = PARAMS.borrowing * (deadline - time.monotonic()) / (len(large) - done + 1)
        take(case._replace(size=size), len(results[case].seconds), max(share_s, PARAMS.least_cap_s))
    return results


def gaps_in(results: dict[Case, Result], size: str) -> list[Gap]:
    """The cases of one size over their yardsticks, from the worst down."""
    gaps = []
    for case, result in results.items():
        if case.size != size or not result.seconds:
            continue
        seconds = float(np.mean(result.seconds))
        if size == USUAL:
            other = case._replace(preset=YARDSTICK)
            if other == case and case.interface in planners.PLANNERS:
                other = case._replace(interface="global")
            yardstick = f"{other.interface} on `{other.preset}`"
            times = results.get(other, Result()).seconds
            if other == case or not times:
                continue
            expected = np.mean(times)
        else:  # The same layouts are compared.
            yardstick = "linear growth"
            usual = results[case._replace(size=USUAL)].seconds
            expected = GROWTH * np.mean(usual[: len(result.seconds)])
        if seconds >= PARAMS.negligible_s:
            gaps.append(Gap(seconds / expected, case, seconds, result.is_capped, yardstick))
    return sorted(gaps, reverse=True)


def _cell(result: Result) -> str:
    if not result.seconds:
        return result.note
    return f"{'over ' if result.is_capped else ''}{np.mean(result.seconds):.3g}"


def report(results: dict[Case, Result], sizes: list[str], worst: int) -> list[dict[str, object]]:
    """Print the seconds of every case and the `worst` gaps of each size. Return each top one."""
    presets = list(dict.fromkeys(case.preset for case in results))
    interfaces = list(dict.fromkeys(case.interface for case in results))
    top = []
    for size in (USUAL, *sizes):
        rows = [
            [preset, *(_cell(results.get(Case(preset, i, size), Result())) for i in interfaces)]
            for preset in presets
        ]
        title = "The usual size" if size == USUAL else f"{GROWTH} times the {size}"
        print(f"\n{title}, in seconds\n\n{table(['Preset', *interfaces], rows, words=1)}\n")
        gaps = gaps_in(results, size)
        for rank, (ratio, case, seconds, is_capped, yardstick) in enumerate(gaps[:worst], 1):
            name = f"{case.interface} on `{case.preset}`"
            times = f"{'over ' if is_capped else ''}{ratio:.1f}× {yardstick}"
            print(f"{rank}. {name}: {times}, in {seconds:.3g} s")
            if rank == 1:
                top.append({"Size": title, "Worst case": name, "Time": times})
        if unknown := sum(gap.is_capped and gap.ratio < 1 for gap in gaps):
            print(f"{unknown} cases met their cap before their yardstick, so they may be worse.")
    return top


def main() -> int:
    """Return 1 if a case failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=SOURCES, default=list(SOURCES))
    parser.add_argument("--interfaces", nargs="+", choices=INTERFACES, default=INTERFACES)
    parser.add_argument("--grow", nargs="*", choices=(SLOTS, USERS), default=[SLOTS, USERS])
    parser.add_argument("--seed", type=int, default=10**6 + secrets.randbelow(10**9))
    parser.add_argument("--minutes", type=float, default=14, help="no case begins after so many")
    parser.add_argument("--cap", type=float, default=30, help="seconds, at the usual size")
    parser.add_argument("--worst", type=int, default=10, help="gaps to list for each size")
    parser.add_argument("--quick", action="store_true", help="don't run --compile first")
    parser.add_argument("--write", action="store_true", help="put the worst gaps in the manual")
    args = parser.parse_args()
    print(f"The seed is {args.seed}.", flush=True)
    if not args.quick:
        command_s(ROOT, "evaluate.py", "--compile")
    presets = dict.fromkeys([YARDSTICK, *args.presets])
    cases = [Case(preset, interface, USUAL) for preset in presets for interface in args.interfaces]
    with Worker(ROOT) as worker, tempfile.TemporaryDirectory() as folder:
        survey = Survey(worker, Path(folder), args.seed)
        results = run(survey, cases, args.grow, args.cap, 60 * args.minutes)
    top = report(results, args.grow, args.worst)
    if args.write:
        publish("survey", top)
    return int(any(result.note == "FAILED" for result in results.values()))


if __name__ == "__main__":
    sys.exit(main())
