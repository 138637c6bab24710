"""Finds and loads scenarios.

The code for maps and for own models is imported where a scenario has one, to keep start-up short.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stl_pi2 import limits
from stl_pi2.errors import InputError, suggest
from stl_pi2.logic.formula import Formula, predicates
from stl_pi2.logic.terms import in_order
from stl_pi2.scenario.document import Entry, read_document
from stl_pi2.scenario.funnels import GivenFunnel, read_funnels
from stl_pi2.scenario.plant import Plant, read_plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.sections import read_problem
from stl_pi2.scenario.settings import Settings, read_settings
from stl_pi2.scenario.wiring import Wiring, read_wiring
from stl_pi2.text import read_text

FORMAT = 1
_REQUIRED = ("horizon", "dt", "robots", "task")
_OPTIONAL = (
    *("format", "plant", "regions", "predicates", "min_robustness", "cost"),
    *("funnels", "learning", "ros", "models", "between_samples", "stepping", "map", "signals"),
)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A loaded scenario file. `text` is the file with overrides applied, as runs save it.

    It names its map by a digest, so two scenarios with the same text have the same map.
    """

    name: str
    text: str
    problem: Problem
    plant: Plant
    funnels: dict[int, GivenFunnel]
    settings: Settings
    wiring: Wiring
    attachments: dict[str, bytes] = field(default_factory=dict)  # files that `text` names


def config_folder() -> Path:
    """Return the folder of shipped files: beside the source, or in the install's share/."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents[:5], Path(sys.prefix)]
    candidates = [package.parent / "config", *(p / "share/stl_pi2/config" for p in prefixes)]
    return next((c for c in candidates if (c / "complex.yaml").is_file()), candidates[-1])


def built_in_names() -> list[str]:
    return sorted(path.stem for path in config_folder().glob("*.yaml"))


def load_scenario(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a file or a built-in name. `overrides` maps dotted keys to values, like `--set`."""
    path = Path(source).expanduser() if str(source).startswith("~/") else Path(source)
    if not os.path.isfile(path) and str(source) in built_in_names():
        path = config_folder() / f"{source}.yaml"
    elif not path.suffix and len(path.parts) == 1 and not os.path.exists(path):
        hint = suggest(str(source), built_in_names())
        raise InputError(f"{source}: no such file or built-in scenario{hint}")
    return parse_scenario(read_text(path, limits.SCENARIO_BYTES), str(path), overrides)


def parse_scenario(
    text: str,
    origin: str = "scenario",
    overrides: Mapping[str, Any] | None = None,
    attachments: Mapping[str, bytes] | None = None,
) -> Scenario:
    """Load a scenario from text; `origin` names it in messages.

    Its map and tracks are among the `attachments` of an earlier load, or else beside `origin`.
    """
    document = read_document(text, origin)
    if document.is_empty:
        raise document.error("the file is empty")
    for key, value in (overrides or {}).items():
        document.override(key, _as_text(value))
    for key, entry in document.named().items():
        # Before any other check: a newer format may have keys that this release does not know.
        if key.lower() == "format" and entry.integer(least=1) > FORMAT:
            raise entry.error(f"this release reads format {FORMAT}; upgrade stl_pi2")
    if {"image", "resolution"} <= document.named().keys():
        raise document.error("this is a map; write a scenario that names it under 'map'")
    fields = document.fields(_REQUIRED, _OPTIONAL)
    absent = Entry("", origin)
    floor, files = None, {}
    if not (named := fields.pop("map", absent)).is_empty:
        from stl_pi2.scenario.maps.files import map_files, read_map

        floor = read_map(named, _folders("map", origin, overrides), attachments or {})
        files = map_files(floor)
        fields["map"] = Entry(next(iter(files)), origin)
    problem = read_problem(fields, floor)
    wiring = read_wiring(fields.get("ros", absent), problem)
    problem = wiring.sensing(problem)
    settings = read_settings(fields.get("learning", absent), len(problem.input_names))
    values = problem.grid.samples * len(problem.input_names) * (settings.samples or 100)
    if values > limits.BATCH_VALUES:
        raise fields.get("learning", fields["dt"]).error(
            f"samples × episodes per iteration × inputs is {values:.3g}, past the limit of "
            f"{limits.BATCH_VALUES:,}; use a larger dt or a smaller learning.samples"
        )
    folders = _folders("plant.tracks", origin, overrides)
    plant = read_plant(fields.get("plant", absent), problem, folders, attachments or {})
    files |= plant.environment.files
    _check_operations(problem, plant, fields["task"])
    funnels = read_funnels(fields.get("funnels", absent), problem)
    resolved = {"format": FORMAT} | {key: entry.plain() for key, entry in fields.items()}
    text = yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None, allow_unicode=True)
    if len(text.encode(errors="replace")) > limits.SCENARIO_BYTES:  # a run could not reload it
        raise document.error(
            f"written out, the scenario is past the limit of {limits.SCENARIO_BYTES:,} bytes"
        )
    return Scenario(Path(origin).stem, text, problem, plant, funnels, settings, wiring, files)


def _folders(key: str, origin: str, overrides: Mapping[str, Any] | None) -> list[Path]:
    """Return where to look for a key's files. One from a command line is as any other path."""
    given = [f"{other.lower()}." for other in overrides or {}]
    is_set = any(other.startswith(f"{key}.") or f"{key}.".startswith(other) for other in given)
    return [Path(), Path(origin).parent] if is_set else [Path(origin).parent]


def _check_operations(problem: Problem, plant: Plant, task: Entry) -> None:
    settling = [] if problem.cost.settling is None else predicates(problem.cost.settling)
    terms = [predicate.term for predicate in problem.predicates + settling]
    count = len(in_order([*terms, problem.cost.running, *plant.drift]))
    most = min(limits.OPERATIONS, limits.OPERATION_VALUES // problem.grid.samples)
    if count > most:
        raise task.error(
            f"the task, cost and drift take {count:,} arithmetic steps, past the limit of "
            f"{most:,} for {problem.grid.samples:,} samples"
        )


def _as_text(value: Any) -> str:
    if isinstance(value, str | Formula):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        return _as_text(value.tolist())
    if isinstance(value, Mapping):
        pairs = (f"{_quoted(key)}: {_quoted(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_quoted, value)) + "]"
    return "" if value is None else str(value)


def _quoted(value: Any) -> str:
    text = _as_text(value)
    return "'" + text.replace("'", "''") + "'" if isinstance(value, str | Formula) else text
