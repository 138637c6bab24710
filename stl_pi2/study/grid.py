"""The cases of a study: each scenario with each combination of the grid's settings."""

from __future__ import annotations

import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stl_pi2 import limits
from stl_pi2.errors import InputError, suggest
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.funnels import METHODS
from stl_pi2.scenario.loading import built_in_names, config_folder, parse_scenario
from stl_pi2.simulation.simulator import ENGINES
from stl_pi2.study.columns import RESERVED
from stl_pi2.study.orders import Order
from stl_pi2.text import read_text

_MOST_CASES = 10_000

# Settings that belong to the run; any other is a dotted key of the scenario.
_RUN_SETTINGS = {
    "method": lambda entry: entry.choice(METHODS),
    "engine": lambda entry: entry.choice(ENGINES),
    "adapt_from": lambda entry: entry.integer(least=0),
}

Assignments = dict[str, Entry]


@dataclass(frozen=True, eq=False)
class Case:
    """`labels` has the scenario's name, and this case's value on each axis of the grid."""

    labels: dict[str, str]
    order: Order


@dataclass(frozen=True)
class _Source:
    text: str
    path: Path
    entry: Entry


def read_cases(fields: dict[str, Entry], folder: Path) -> list[Case]:
    """Return every case, each checked as a scenario. Paths are relative to `folder`."""
    sources = _read_sources(fields["scenarios"], folder)
    common = fields["set"].named() if "set" in fields else {}
    grid = fields["grid"].named() if "grid" in fields else {}
    axes = {name: _read_axis(name, entry) for name, entry in grid.items()}
    _check_independent(axes)
    count = len(sources) * math.prod(map(len, axes.values()))
    if count > _MOST_CASES:
        place = fields.get("grid", fields["scenarios"])
        raise place.error(f"makes {count:,} cases, past the limit of {_MOST_CASES:,}")
    cases = []
    for name, *values in itertools.product(sources, *axes.values()):
        labels = {"scenario": name} | dict(zip(axes, values, strict=True))
        assignments = dict(common)
        for axis, value in zip(axes.values(), values, strict=True):
            for key, entry in axis[value].items():
                assignments.pop(key, None)  # so that it is applied after all of `set`
                assignments[key] = entry
        cases.append(Case(labels, _order(sources[name], assignments, labels)))
    return cases


def listed(entry: Entry) -> list[Entry]:
    """Return a list that is not empty; a single value stands for a list of one."""
    entries = entry.content if isinstance(entry.content, list) else [entry]
    if not entries or entry.is_empty:
        raise entry.error("expected at least one value")
    return entries


def _read_sources(entry: Entry, folder: Path) -> dict[str, _Source]:
    sources = {}
    for item in listed(entry):
        name = item.text()
        path = Path(name).expanduser() if name.startswith("~/") else folder / name
        if not path.is_file():
            if name not in built_in_names():
                hint = suggest(name, built_in_names())
                raise item.error(f"no such file or built-in scenario '{name}'{hint}")
            path = config_folder() / f"{name}.yaml"
        if path.stem in sources:
            raise item.error(f"another scenario is called '{path.stem}' already")
        sources[path.stem] = _Source(read_text(path, limits.SCENARIO_BYTES), path, item)
    return sources


def _read_axis(name: str, entry: Entry) -> dict[str, Assignments]:
    """Read a setting's list of values, or named variants that each assign some settings."""
    if name in RESERVED:
        raise entry.error(f"'{name}' is a column of the results; choose another name")
    if isinstance(entry.content, dict) and entry.content:
        if name in _RUN_SETTINGS:
            raise entry.error("expected a list of values; give named variants another name")
        return {label: variant.named() for label, variant in entry.content.items()}
    axis: dict[str, Assignments] = {}
    for item in listed(entry) if entry.content != {} else entry.items():
        label = item.text() if isinstance(item.content, str) else json.dumps(item.plain())
        if label in axis:
            raise item.error(f"the value {label} is listed twice")
        axis[label] = {name: item}
    return axis


def _check_independent(axes: dict[str, dict[str, Assignments]]) -> None:
    """Refuse two axes that assign the same setting: the table would misstate one of them."""
    owners: dict[str, str] = {}
    for name, axis in axes.items():
        for assignments in axis.values():
            for key, entry in assignments.items():
                if owners.setdefault(key.lower(), name) != name:
                    raise entry.error(f"the axis '{owners[key.lower()]}' sets this already")


def _order(source: _Source, assignments: Assignments, labels: dict[str, str]) -> Order:
    options: dict[str, Any] = {}
    overrides = {}
    for key, entry in assignments.items():
        if key in _RUN_SETTINGS:
            options[key] = _RUN_SETTINGS[key](entry)
        else:
            overrides[key] = entry.plain()
    try:
        return Order.of(parse_scenario(source.text, str(source.path), overrides), **options)
    except InputError as error:
        for key in overrides:
            origin, _, problem = str(error).partition(f"--set {key}: ")
            if problem and not origin:
                raise assignments[key].error(problem.removeprefix(f"{key}: ")) from None
        case = ", ".join(f"{axis} {value}" for axis, value in labels.items())
        raise source.entry.error(f"with {case}: {error}") from None
