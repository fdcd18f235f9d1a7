"""A run: every method on every case, each flight saved to a folder as it arrives."""

import hashlib
import os
import secrets
import shutil
import sys
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from planners import PlanResult
from uav_bench.runs.cases import Cases
from uav_bench.runs.methods import CodeMethod, Method, PlannerMethod
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.progress import progress_bar, say
from uav_bench.runs.results import FAILED, FORMAT, Case, Comparison, Reference, Row, restore
from uav_bench.runs.saved import (
    MANIFEST,
    ROWS,
    Command,
    is_marked_finished,
    keep_gain_map,
    mark_finished,
)
from uav_bench.runs.shards import check_shards
from uav_bench.runs.workers import CODE, Task, Workers, failure
from uav_env import Channel, InputError, Scenario
from uav_env.basics.errors import counted
from uav_env.basics.files import atomic_path, make_new_folder, read_versioned, write_json
from uav_env.basics.user_code import forget_edited
from uav_env.problem.timeline import timeline

_RETRY = ".retry"  # This marks a run that the system stopped, as by a full disk.


def _digest(*parts: str) -> str:
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:24]


def _identities(methods: Iterable[Method], plugins: Plugins) -> dict[Method, str]:
    """Copies of one file may import different neighbours, so all but the first are numbered."""
    found: dict[Method, str] = {}
    copies = Counter[str]()
    for method in dict.fromkeys(methods):
        identity = method.identity() + plugins.digest
        copies[identity] += 1
        is_copy = isinstance(method, CodeMethod) and copies[identity] > 1
        found[method] = f"{identity} ({copies[identity]})" if is_copy else identity
    return found


@dataclass(eq=False)
class Run:
    """Iterating gives the comparisons, read from the folder one at a time.

    Attributes:
        is_resumed: Whether it goes on in a folder that holds a run already.
        is_finished: Whether its flights and reports are there, and nothing has changed since.
    """

    cases: Cases
    methods: Mapping[str, Method]
    yardstick: Method | None  # It is flown, and not shown, on cases that have no reference yet.
    out: Path | None
    plugins: Plugins
    command: Command
    reported: str  # Equal for runs whose reports show the same things.

    def __post_init__(self) -> None:
        # The board reads its flights from a folder in any case, so that memory stays flat.
        self.scratch = Path(tempfile.mkdtemp(prefix="uav-ofdma-"))
        self._cleanup = weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
        self.folder = self.out or self.scratch
        self._flights = self.folder / "flights"
        self._dumped: tuple[Scenario | None, str] = None, ""
        self._digests: dict[tuple[Method, str, str], str | None] = {}
        self._files: dict[str, str] = {}  # The digests of the user's modules that flights used.
        self._is_claimed = False
        self._channels: set[Channel] = set()
        self._shapes: set[tuple] = set()
        self._missing: dict[str, int] = {}  # The keys yet to be flown, with their cases' numbers.
        self._outdated: set[str] = set()  # The keys of saved flights that this run has no use for.
        forget_edited()
        self._check(next(iter(self.cases)))
        methods = filter(None, [*self.methods.values(), self.yardstick])
        self._identities = _identities(methods, self.plugins)
        # A user's method stays the same one through any edit, for as long as its label does.
        self._stable_names = {
            each: label + self.plugins.digest for label, each in self.methods.items()
        }
        self._stable_names |= {
            m: i for m, i in self._identities.items() if isinstance(m, PlannerMethod)
        }
        # The shards of one run have the same `_work`.
        self._work = _digest(
            self.cases.identity if self.out else "", *self.methods, *self._stable_names.values()
        )
        surroundings = repr((self.reported, self.cases.shard, os.getcwd(), sorted(set(sys.path))))
        self._identity = _digest(self._work, surroundings, *self._identities.values())
        goes_on = self.command.resumes or (self.folder / _RETRY).exists()
        self.is_resumed = goes_on and (self.folder / MANIFEST).exists()
        self.is_finished = is_marked_finished(self.folder, self._identity)
        if not self.is_finished:
            self._survey()

    def _check(self, case: Case) -> None:
        """Try each new kind of scenario with every method, so that what would fail does so now."""
        scenario = case.scenario
        self._channels.add(scenario.channel)
        shape = case.group, repr(case.sweep), len(scenario.users), len(scenario.zones)
        for method in () if shape in self._shapes else self.methods.values():
            with Task("", "", method, scenario, self.plugins).running() as codes:
                _ = scenario.link
                timeline(scenario)
                method.check(scenario)
            for code in codes.values():
                code.check_current()
        self._shapes.add(shape)

    def _survey(self) -> None:
        """Find the flights that are missing, damaged or failed, and those that don't belong.

        A resumed run may grow and a method may change, but no other flight may be left out.
        """
        files = self._flights.glob("[!.]*.json") if self.is_resumed or self._is_claimed else ()
        stored = {path.stem for path in files}
        self._outdated = set(stored)
        self._missing = {}
        label_keys = set()
        for number, case in enumerate(self.cases):
            self._check(case)
            if self.yardstick and stored:
                self._outdated.discard(self._task(case, self.yardstick).key)
            for task in self._tasks(case):
                label_keys.add(task.label_key)
                row = self._stored(task.key) if task.key in stored else {}
                edited = self._edited(row, task)
                if "models" in edited:
                    raise InputError(
                        f"{self.folder}: it holds flights of code that has changed since, in "
                        f"{', '.join(edited['models'])}. Undo the edit, or choose a new --out."
                    )
                if not edited:  # A flight of edited code stays among the outdated ones.
                    self._outdated.discard(task.key)
                if edited or _has_failed(row) or _restored(task.scenario, row) is None:
                    self._missing.setdefault(task.key, number)
        rows = map(self._stored, self._outdated - self._missing.keys())
        elsewhere = (row for row in rows if str(row.get("label_key")) not in label_keys)
        if foreign := sum(not _has_failed(row) for row in elsewhere):
            raise InputError(
                f"{self.folder}: it holds {foreign} flights of other scenarios, methods or "
                "options, or of code that has changed since. Resume with the same ones, or choose "
                "a new --out."
            )

    def methods_on(self, case: Case) -> list[Method]:
        methods = list(self.methods.values())
        if self.yardstick and self.yardstick not in methods and not case.reference:
            methods.append(self.yardstick)
        return methods

    def _task(self, case: Case, method: Method) -> Task:
        # Writing out a city takes seconds, so the last scenario's text is kept for the next call.
        if self._dumped[0] is not case.scenario:
            # What the other keys of `[files]` decide is in the scenario already.
            unused = set() if "flight" in case.scenario.files.root else {"files"}
            text = case.scenario.model_dump_json(exclude=unused, exclude_defaults=True)
            self._dumped = case.scenario, text
        key = _digest(self._dumped[1], self._identities[method])
        label_key = _digest(self._dumped[1], self._stable_names[method])
        return Task(key, label_key, method, case.scenario, self.plugins)

    def _tasks(self, case: Case) -> Iterator[Task]:
        return (self._task(case, method) for method in self.methods_on(case))

    def _edited(self, row: Row, task: Task) -> dict[str, list[str]]:
        """By role, the user's modules that a flight used, and that differ from this run's."""
        edited: dict[str, list[str]] = {}
        for role, code in task.codes().items() if CODE in row else ():
            for name, (file, digest) in row[CODE].get(role, {}).items():
                # A file is looked at once, so that an edit during the run doesn't spoil it.
                key = task.method, role, name
                if key not in self._digests:
                    self._digests[key] = code.digest_on_disk(name, file)
                if self._digests[key] == digest:
                    self._files[file] = digest
                else:
                    edited.setdefault(role, []).append(file)
        return edited

    def claim_folder(self) -> None:
        """Take `out` for this run, with the flights of any shards that it merges."""
        shards = self.command.shards
        folder = self.folder
        if shards:
            check_shards(shards, self._work)
        if not self.is_resumed:
            make_new_folder(folder, "Choose another --out. Only an evaluation takes --resume.")
        shard = {"shard": "{}/{}".format(*self.cases.shard), "work": self._work}
        self.command.record(folder, self.is_resumed, shard if self.cases.is_shard else {})
        self._is_claimed = True
        (folder / _RETRY).unlink(missing_ok=True)
        self._flights.mkdir(exist_ok=True)
        for channel in self._channels:
            keep_gain_map(channel, folder)
        self._move_outdated()
        for file in (file for each in shards for file in each.glob("flights/[!.]*.json")):
            with atomic_path(self._flights / file.name) as copy:
                shutil.copyfile(file, copy)
        if shards:
            self._survey()
            self._move_outdated()

    def _move_outdated(self) -> None:
        if self._outdated:
            aside = self.folder / "outdated" / secrets.token_hex(4)
            aside.mkdir(parents=True)
            for key in self._outdated:
                (self._flights / f"{key}.json").rename(aside / f"{key}.json")
            say(f"Moved {counted(len(self._outdated), 'flight')} of changed methods to {aside}")

    def keep_folder(self) -> None:
        """Make the flights outlive the program, so that it can resume from them."""
        if self.out is None:
            self._cleanup.detach()
            self.command.record(self.folder, False, {})

    @contextmanager
    def open_to_retry(self) -> Iterator[None]:
        """If the system stops the block, the same command may later go on in the run's folder."""
        try:
            yield
        except OSError as error:
            if self._is_claimed and not isinstance(error, BrokenPipeError):
                with suppress(OSError):
                    (self.folder / _RETRY).touch()
            raise

    def _stored(self, key: str) -> Row:
        with suppress(InputError):
            return read_versioned(self._flights / f"{key}.json", "a flight", FORMAT, 64)
        return {}

    def complete(self, workers: Workers) -> None:
        """Fly and save each flight that is missing."""
        self._flights.mkdir(exist_ok=True)
        if not self._missing:
            return
        cases = self.cases.numbered(set(self._missing.values()))
        waiting = set(self._missing)
        under_way: dict[str, Task] = {}

        def tasks() -> Iterator[Task]:
            for task in (task for case in cases for task in self._tasks(case)):
                if task.key in waiting:
                    waiting.remove(task.key)  # Two cases may be one flight.
                    under_way[task.key] = task
                    yield task

        done = 0
        with progress_bar(len(waiting), "flights") as show:
            outcomes = workers(tasks(), lambda words: show(done, words))
            for key, outcome in outcomes:
                task = under_way.pop(key)
                for files in self._edited(outcome, task).values():
                    outcome = failure(f"It was flown with another version of {files[0]}.")
                if not _has_failed(outcome):
                    del self._missing[key]
                row = {"format": FORMAT, "label_key": task.label_key} | outcome
                write_json(self._flights / f"{key}.json", row, None)
                done += 1
                show(done, "")

    def finish(self) -> None:
        """Note that the reports are written, so that resuming need not go through the flights."""
        if self.out and not self._missing:
            shutil.copy(self.scratch / ROWS, self.out)
            mark_finished(self.folder, self._identity, self._files)

    def __iter__(self) -> Iterator[Comparison]:
        for case in self.cases:
            found = {}
            for task in self._tasks(case):
                if (result := _restored(task.scenario, self._stored(task.key))) is None:
                    raise InputError(f"{self._flights / task.key}.json has gone. Add --resume.")
                found[task.method] = result
            # A reference that isn't shown is checked like the others, and then left out.
            shown = {label: found[method] for label, method in self.methods.items()}
            checked = Comparison(case, shown).checked()
            proofs = (
                Reference.of(result.checked_against(checked.flights))
                for method, result in found.items()
                if isinstance(method, PlannerMethod) and method.name == "global"
            )
            best = min(filter(None, proofs), key=lambda each: each.upper_bound, default=None)
            yield replace(checked, case=replace(case, reference=checked.case.reference or best))


def _has_failed(row: Row) -> bool:
    return str(row.get("message")).startswith(FAILED)


def _restored(scenario: Scenario, row: Row) -> PlanResult | None:
    try:
        return restore(scenario, row)
    except (ValueError, KeyError, TypeError):  # Missing or damaged: it is flown again.
        return None
