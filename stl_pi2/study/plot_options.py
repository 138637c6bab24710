"""The `plots` section of a study."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from stl_pi2.errors import InputError, suggest
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_term
from stl_pi2.study.columns import MEASURES
from stl_pi2.study.grid import Case, listed

# Each kind's required and optional keys, beside `kind`, `panels` and `where`.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "curve": (("x",), ("y", "reference", "range")),
    "history": ((), ("y", "range")),
    "scatter": ((), ()),
    "samples": (("iteration",), ()),
    "paths": ((), ()),
    "funnels": (("predicates",), ()),
}
_FILE_NAME = re.compile(r"\w[\w-]{0,79}")


@dataclass(frozen=True)
class Plot:
    """Cases that differ on an axis in `panels` go to separate panels; others get a colour."""

    kind: str
    panels: tuple[str, ...] = ("scenario",)
    where: dict[str, str] = field(default_factory=dict)
    x: str = ""
    y: tuple[str, ...] = ("cost", "robustness")
    range: tuple[float, ...] = ()
    reference: dict[str, Term] = field(default_factory=dict)
    iteration: int = 0
    predicates: tuple[str, ...] = ()

    def shows(self, case: Case) -> bool:
        return all(case.labels[axis] == value for axis, value in self.where.items())


DEFAULT_PLOTS = {"history": Plot("history"), "scatter": Plot("scatter")}


def read_plots(entry: Entry, cases: list[Case]) -> dict[str, Plot]:
    for name, item in entry.named().items():
        if not _FILE_NAME.fullmatch(name):
            raise item.error("a plot's name is its file's: use letters, digits, '_' and '-'")
    return {name: _read_plot(item, cases) for name, item in entry.named().items()}


def _read_plot(entry: Entry, cases: list[Case]) -> Plot:
    any_key = {key for keys in _KEYS.values() for group in keys for key in group}
    kind = entry.fields(("kind",), ("panels", "where", *any_key))["kind"].choice(_KEYS)
    required, optional = _KEYS[kind]
    fields = entry.fields(("kind", *required), ("panels", "where", *optional))
    absent = Entry("", entry.origin)
    axes = list(cases[0].labels)

    where = {}
    for axis, value in fields.get("where", absent).named().items():
        _one_of(Entry(axis, value.origin, value.path), axes)
        where[axis] = _one_of(value, [case.labels[axis] for case in cases])
    options: dict = {"where": where}
    if "panels" in fields:
        named = [] if fields["panels"].content == [] else listed(fields["panels"])
        options["panels"] = tuple(_one_of(item, axes) for item in named)
    if "x" in fields:
        axis = options["x"] = _one_of(fields["x"], axes)
        for case in cases:
            Entry(case.labels[axis], fields["x"].origin, fields["x"].path).number()
    if "y" in fields:
        measures = MEASURES if kind == "curve" else ("cost", "robustness")
        options["y"] = tuple(item.choice(measures) for item in listed(fields["y"]))
    if "range" in fields:
        low, high = options["range"] = fields["range"].numbers(2)
        if low >= high:
            raise fields["range"].error(f"expected [low, high], but {low:g} is not below {high:g}")
    options["reference"] = {
        name: read_term(item, Vocabulary(["x"]))
        for name, item in fields.get("reference", absent).named().items()
    }
    if "iteration" in fields:
        options["iteration"] = fields["iteration"].integer(least=1)
    if "predicates" in fields:
        shown = filter(Plot(kind, where=where).shows, cases)
        for order in {case.order.scenario: case.order for case in shown}.values():
            labels = order.load().problem.predicate_labels
            names = listed(fields["predicates"])
            options["predicates"] = tuple(item.text() for item in names)
            for item in names:
                if predicate_index(item.text(), labels) is None:
                    raise _unknown(item, labels)
    return Plot(kind, **options)


def _one_of(entry: Entry, names: list[str]) -> str:
    """Like `Entry.choice`, for the user's own names, whose letter case counts."""
    if entry.text() not in names:
        raise _unknown(entry, names)
    return entry.text()


def _unknown(entry: Entry, names: list[str]) -> InputError:
    return entry.error(f"unknown name '{entry.text()[:40]}'{suggest(entry.text(), names)}")


def predicate_index(name: str, labels: list[str]) -> int | None:
    """Find a predicate by its label. `<` and `<=` have one robustness, so either spelling does."""
    wanted, *closed = (re.sub("([<>]) ", r"\1= ", text) for text in (name, *labels))
    return closed.index(wanted) if wanted in closed else None
