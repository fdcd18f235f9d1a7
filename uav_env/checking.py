"""`check`: how a scenario's files were understood, with no planning."""

import os
from dataclasses import dataclass
from pathlib import Path

from uav_env.basics.errors import InputError, counted
from uav_env.inputs.account import FileReport, collected, note, note_extent
from uav_env.inputs.flights.files import read_flight
from uav_env.inputs.loading import Paths, Source, load_scenario, warn_of_doubts
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `check` found. Printed, it is the text of `--check`.

    Attributes:
        files: A `FileReport` for each file in the order of reading, the scenario's own included.
        scenario: The `Scenario`, or None if an error stopped the reading.
        flights: The scored `Flight` of each flight file, by the file's name.
        errors: The message of each error. The files that were read before it are still reported.

    Example:
        >>> import uav_env
        >>> uav_env.check("no-such-file.toml").errors
        ('no-such-file.toml: no such file.',)
    """

    files: tuple[FileReport, ...]
    scenario: Scenario | None
    flights: dict[str, Flight]
    errors: tuple[str, ...]

    @property
    def warnings(self) -> list[str]:
        """The warnings on all the files. A doubt that can change a score is among the errors."""
        return [warning for file in self.files for warning in file.warnings]

    def __repr__(self) -> str:
        lines = []
        for file in self.files:
            lines += [f"{file.role}: {file.path}"]
            names = f"{file.path}: ", f"{Path(file.path).name}: "
            doubts = [each.removeprefix(names[0]).removeprefix(names[1]) for each in file.warnings]
            for topic, texts in (file.facts | {"warning": doubts}).items():
                for number, text in enumerate(texts):
                    label = topic if number == 0 or topic == "warning" else ""
                    lines.append(f"  {label:<12} {text}")
            lines.append("")
        counts = f"{counted(len(self.errors), 'error')}, {counted(len(self.warnings), 'warning')}."
        text = "\n".join([*lines, *(f"error: {error}" for error in self.errors), counts])
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def check(scenario: Source, flights: Paths = (), seed: int = 0) -> CheckReport:
    """Read a scenario and its files, and report how each was understood. Nothing is planned.

    Args:
        scenario: A TOML file, a preset's name, a `Scenario` or a `Family`. Only for a file are the
            map files read.
        flights: Flight files to read and score in that scenario. The default is none.
        seed: Chooses what is random, as in `load_scenario`. The default is 0.

    Returns:
        The `CheckReport`. Bad input raises nothing here, and is among its `errors`.

    Example:
        >>> import uav_env
        >>> report = uav_env.check("paper-multi")
        >>> report.errors, report.warnings, len(report.scenario.users)
        ((), [], 5)
    """
    loaded = None
    scored = {}
    errors = []
    with collected() as files:
        try:
            loaded = load_scenario(scenario, seed)
            if not files:  # A preset or an object has no file whose reading would have done this.
                warn_of_doubts(loaded, loaded.name)
            _note_scenario(loaded)
        except InputError as error:
            errors.append(str(error))
        for path in [flights] if isinstance(flights, str | os.PathLike) else flights:
            try:
                if loaded:
                    scored[str(path)] = _noted_flight(Path(path), loaded)
            except InputError as error:
                errors.append(str(error))
    return CheckReport(tuple(files), loaded, scored, tuple(errors))


def _note_scenario(scenario: Scenario) -> None:
    spec = scenario.flight
    slots = f"{counted(spec.slots, 'slot')} of {spec.slot_s:g} s"
    note("flight", f"{counted(len(scenario.ends), 'UAV')} at {spec.altitude_m:g} m, for {slots}")
    note("holds", counted(len(scenario.users), "user"))
    note("holds", counted(len(scenario.zones), "zone"))
    if scenario.buildings:
        towers = f"{counted(len(scenario.town.towers), 'obstacle')} at that altitude"
        note("holds", f"{counted(len(scenario.buildings), 'building')}, with {towers}")
    note_extent([*scenario.user_table()[:, :2], *scenario.ends.reshape(-1, 2)])


def _noted_flight(path: Path, scenario: Scenario) -> Flight:
    positions = read_flight(path, scenario)
    try:
        flight = score(scenario, positions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    legal = f"It is legal, and scores {flight.score:.6g} {scenario.objective.unit}."
    note("result", legal if flight.feasible else "It is not a legal flight:")
    for words in flight.violation_details.values():
        note("result", words)
    return flight
