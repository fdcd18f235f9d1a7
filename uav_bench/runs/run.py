"""A run: every method on every case, each flight saved to a folder as it arrives."""

import hashlib
import shutil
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
from uav_bench.runs.progress import progress_bar
from uav_bench.runs.results import FAILED, FORMAT, Case, Comparison, Reference, Row, restore
from uav_bench.runs.saved import MANIFEST, Command, keep_gain_map, read_record, write_record
from uav_bench.runs.workers import CODE, Task, Workers, failure
from uav_env import Channel, InputError, Scenario
from uav_env.basics.files import check_writable, make_new_folder, read_versioned, write_json
from uav_env.basics.user_code import forget_edited
from uav_env.problem.timeline import timeline

_RETRY = ".retry"  # This marks a run that the system stopped, as by a full disk.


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
    """Iterating gives the comparisons, read from the folder one at a time."""

    cases: Cases
    methods: Mapping[str, Method]
    yardstick: Method | None  # It is flown, and not shown, on cases that have no reference yet.
    out: Path | None
    plugins: Plugins

    def __post_init__(self) -> None:
        folder = self.out or Path(tempfile.mkdtemp(prefix="uav-ofdma-"))
        if self.out is None:  # The board reads its flights from there, so that memory stays flat.
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._folder = folder / "flights"
        self._dumped: tuple[Scenario | None, str] = None, ""
        self._digests: dict[tuple[Method, str, str], str | None] = {}
        self._is_claimed = False
        self._channels: set[Channel] = set()
        shapes = set()
        forget_edited()
        for case in self.cases:
            self._channels.add(case.scenario.channel)
            shape = case.group, repr(case.sweep), len(case.scenario.users), len(case.scenario.zones)
            if shape not in shapes:  # A plug-in that fails does so now.
                self._check_methods(case.scenario)
                shapes.add(shape)
        methods = filter(None, [*self.methods.values(), self.yardstick])
        self._identities = _identities(methods, self.plugins)

    def _check_methods(self, scenario: Scenario) -> None:
        for method in self.methods.values():
            with Task("", method, scenario, self.plugins).running() as codes:
                _ = scenario.link
                timeline(scenario)
                method.check(scenario)
            for code in codes.values():
                code.check_current()

    def methods_on(self, case: Case) -> list[Method]:
        methods = list(self.methods.values())
        if self.yardstick and self.yardstick not in methods and not case.reference:
            methods.append(self.yardstick)
        return methods

    def _tasks(self, case: Case) -> Iterator[Task]:
        # Writing out a city takes seconds, so the last scenario's text is kept for the next call.
        if self._dumped[0] is not case.scenario:
            # What the other keys of `[files]` decide is in the scenario already.
            unused = set() if "flight" in case.scenario.files.root else {"files"}
            text = case.scenario.model_dump_json(exclude=unused, exclude_defaults=True)
            self._dumped = case.scenario, text
        for method in self.methods_on(case):
            digest = hashlib.sha256((self._dumped[1] + self._identities[method]).encode())
            yield Task(digest.hexdigest()[:24], method, case.scenario, self.plugins)

    def _all_tasks(self) -> Iterator[Task]:
        return (task for case in self.cases for task in self._tasks(case))

    def _saved(self, task: Task) -> PlanResult | None:
        try:
            return restore(task.scenario, self._stored(task.key))
        except (ValueError, KeyError, TypeError):  # Missing or damaged: it is flown again.
            return None

    def _edited(self, row: Row, task: Task) -> list[str]:
        """The user's modules that a flight was flown with, and that differ from this run's."""
        if CODE not in row:
            return []
        edited = []
        for role, code in task.codes().items():
            for name, (file, digest) in row[CODE].get(role, {}).items():
                # A file is looked at once, so that an edit during the run doesn't spoil it.
                key = task.method, role, name
                if key not in self._digests:
                    self._digests[key] = code.digest_on_disk(name, file)
                if self._digests[key] != digest:
                    edited.append(file)
        return edited

    def claim_folder(self, resume: bool, command: Command) -> None:
        folder = self._folder.parent
        earlier = None
        if (resume or (folder / _RETRY).exists()) and (folder / MANIFEST).exists():
            earlier = read_record(folder)
            self._check_folder()
            check_writable(folder / MANIFEST)
        else:
            make_new_folder(folder, "Choose another --out. Only an evaluation takes --resume.")
        write_record(folder, command, earlier)
        self._is_claimed = True
        (folder / _RETRY).unlink(missing_ok=True)
        for channel in self._channels:
            keep_gain_map(channel, folder)

    @contextmanager
    def open_to_retry(self) -> Iterator[None]:
        """If the system stops the block, the same command may later go on in the run's folder."""
        try:
            yield
        except OSError as error:
            if self._is_claimed and not isinstance(error, BrokenPipeError):
                with suppress(OSError):
                    (self._folder.parent / _RETRY).touch()
            raise

    def _stored(self, key: str) -> Row:
        with suppress(InputError):
            return read_versioned(self._folder / f"{key}.json", "a flight", FORMAT, 64)
        return {}

    def _check_folder(self) -> None:
        """A resumed run may grow, but must not leave out or mix up what the folder holds."""
        strangers = {path.stem for path in self._folder.glob("[!.]*.json")}
        for task in self._all_tasks():
            strangers.discard(task.key)
            if edited := self._edited(self._stored(task.key), task):
                raise InputError(
                    f"{self._folder.parent}: it holds flights of code that has changed since, in "
                    f"{', '.join(edited)}. Undo the edit, or choose a new --out."
                )
        # A method that failed has probably been mended since, and so is filed under a new key.
        messages = (str(self._stored(key).get("message")) for key in strangers)
        if count := sum(not message.startswith(FAILED) for message in messages):
            raise InputError(
                f"{self._folder.parent}: it holds {count} flights of other scenarios, "
                "methods or options, or of code that has changed since. Resume with the same "
                "ones, or choose a new --out."
            )

    def complete(self, workers: Workers) -> None:
        """Fly and save each flight that is missing, is damaged or has failed."""
        self._folder.mkdir(exist_ok=True)
        is_done = {}
        for task in self._all_tasks():
            saved = self._saved(task)
            is_done[task.key] = saved is not None and not saved.message.startswith(FAILED)
        done = sum(is_done.values())
        under_way: dict[str, Task] = {}

        def tasks() -> Iterator[Task]:
            for task in self._all_tasks():
                if not is_done.pop(task.key, True):  # Two cases may be one flight.
                    under_way[task.key] = task
                    yield task

        with progress_bar(len(is_done), "flights") as show:
            outcomes = workers(tasks(), lambda words: show(done, words))
            for key, outcome in outcomes:
                if edited := self._edited(outcome, under_way.pop(key)):
                    outcome = failure(f"It was flown with another version of {edited[0]}.")
                write_json(self._folder / f"{key}.json", {"format": FORMAT} | outcome, None)
                done += 1
                show(done, "")

    def __iter__(self) -> Iterator[Comparison]:
        for case in self.cases:
            found = {}
            for task in self._tasks(case):
                if (result := self._saved(task)) is None:
                    raise InputError(f"{self._folder / task.key}.json has gone. Add --resume.")
                found[task.method] = result
            # A reference that isn't shown is checked like the others, and then left out.
            shown = {label: found[method] for label, method in self.methods.items()}
            checked = Comparison(case, shown).checked()
            best = None
            for method, result in found.items():
                if isinstance(method, PlannerMethod) and method.name == "global":
                    held = result.checked_against(checked.flights)
                    score = held.flight.score if held.flight else 0.0
                    best = Reference(score, held.upper_bound) if held.upper_bound else None
            yield replace(checked, case=replace(case, reference=checked.case.reference or best))
