"""A run: every method on every case, each flight saved to a folder as it arrives."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from planners import PlanResult
from uav_bench.runs import provenance
from uav_bench.runs.gain_maps import keep_copy
from uav_bench.runs.methods import Method, PlannerMethod
from uav_bench.runs.plugins import Plugins
from uav_bench.runs.progress import progress_bar
from uav_bench.runs.results import FAILED, FORMAT, Case, Comparison, Reference, restore
from uav_bench.runs.workers import Task, Workers
from uav_env import Channel, InputError, Scenario
from uav_env.basics.files import check_writable, make_new_folder, read_versioned, write_json
from uav_env.problem.timeline import timeline

MANIFEST = "run.json"


class Run:
    """Iterating gives the comparisons, read from the folder one at a time.

    `yardstick` is flown, and not shown, on cases that have no reference yet.
    """

    def __init__(
        self,
        cases: Iterable[Case],
        methods: Mapping[str, Method],
        yardstick: Method | None,
        folder: Path,
        plugins: Plugins,
    ) -> None:
        self._cases, self._methods, self._yardstick = cases, methods, yardstick
        self._folder = folder / "flights"
        self._plugins = plugins
        self._dumped: tuple[Scenario | None, str] = None, ""
        shapes, self._channels = set(), set[Channel]()
        for case in cases:
            self._channels.add(case.scenario.channel)
            shape = case.group, repr(case.sweep), len(case.scenario.users), len(case.scenario.zones)
            if shape not in shapes:  # A plug-in that fails does so now.
                _ = case.scenario.link
                timeline(case.scenario)
                for method in methods.values():
                    method.check(case.scenario)
                shapes.add(shape)
        every = filter(None, [*methods.values(), yardstick])
        self._identities = {method: method.identity() + plugins.digest for method in every}

    def _tasks(self, case: Case) -> list[tuple[str, Method, Scenario]]:
        """A flight's key is a digest of what decides it, so a stale one is never taken."""
        methods = list(self._methods.values())
        if self._yardstick and self._yardstick not in methods and not case.reference:
            methods.append(self._yardstick)
        # Writing out a city takes seconds, so the last scenario's text is kept for the next call.
        if self._dumped[0] is not case.scenario:
            self._dumped = case.scenario, case.scenario.model_dump_json(exclude_defaults=True)
        text = self._dumped[1]
        digests = (hashlib.sha256((text + self._identities[m]).encode()) for m in methods)
        return [
            (d.hexdigest()[:24], m, case.scenario) for d, m in zip(digests, methods, strict=True)
        ]

    def _saved(self, key: str, scenario: Scenario) -> PlanResult | None:
        try:
            return restore(
                scenario, read_versioned(self._folder / f"{key}.json", "a flight", FORMAT, 64)
            )
        except (ValueError, KeyError, TypeError):  # Missing or damaged: it is flown again.
            return None

    def claim_folder(self, resume: bool, seed: int) -> None:
        folder = self._folder.parent
        if resume and (folder / MANIFEST).exists():
            self._check_folder()
            check_writable(folder / MANIFEST)
        else:
            make_new_folder(folder, "Choose another --out, or add --resume.")
        line, arguments = provenance.command.get() or ("uav_bench.compare", None)
        record = {"format": FORMAT, "command": line, "arguments": arguments, "seed": seed}
        write_json(folder / MANIFEST, record | {"versions": provenance.versions()})
        for channel in self._channels:
            keep_copy(channel, folder)

    def _has_failed(self, key: str) -> bool:
        with suppress(InputError):
            saved = read_versioned(self._folder / f"{key}.json", "a flight", FORMAT, 64)
            return str(saved.get("message")).startswith(FAILED)
        return False

    def _check_folder(self) -> None:
        """A resumed run may grow, but must not leave out what the folder holds."""
        strangers = {path.stem for path in self._folder.glob("[!.]*.json")}
        for case in self._cases:
            strangers -= {key for key, _, _ in self._tasks(case)}
        # A method that failed has probably been mended since, and so is filed under a new key.
        strangers = {key for key in strangers if not self._has_failed(key)}
        if strangers:
            raise InputError(
                f"{self._folder.parent}: it holds {len(strangers)} flights of other scenarios, "
                "methods or options, or of code that has changed since. Resume with the same "
                "ones, or choose a new --out."
            )

    def complete(self, workers: Workers) -> None:
        self._folder.mkdir(exist_ok=True)
        total, missing = set(), set()
        for key, _, scenario in (task for case in self._cases for task in self._tasks(case)):
            total.add(key)
            saved = self._saved(key, scenario)
            if saved is None or saved.message.startswith(FAILED):
                missing.add(key)
        done = len(total) - len(missing)

        def tasks() -> Iterator[Task]:
            for task in (task for case in self._cases for task in self._tasks(case)):
                if task[0] in missing:
                    missing.remove(task[0])
                    yield self._plugins, *task

        with progress_bar(len(total), "flights") as show:
            for key, outcome in workers(tasks(), lambda words: show(done, words)):
                write_json(self._folder / f"{key}.json", {"format": FORMAT} | outcome, None)
                show(done := done + 1, "")

    def __iter__(self) -> Iterator[Comparison]:
        for case in self._cases:
            found = {}
            for key, method, scenario in self._tasks(case):
                if (result := self._saved(key, scenario)) is None:
                    raise InputError(f"{self._folder / key}.json has gone. Add --resume.")
                found[method] = result
            # A reference that isn't shown is checked like the others, and then left out.
            shown = {label: found[method] for label, method in self._methods.items()}
            checked, best = Comparison(case, shown).checked(), None
            for method, result in found.items():
                if isinstance(method, PlannerMethod) and method.name == "global":
                    best = Reference.of(result.checked_against(checked.flights))
            yield replace(checked, case=replace(case, reference=checked.case.reference or best))
