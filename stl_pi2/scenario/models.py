"""The `models` section: the user's own known dynamics."""

from __future__ import annotations

from stl_pi2.logic.parser import Vocabulary
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import check_name, read_term
from stl_pi2.scenario.robots.dynamics import Dynamics


def read_dynamics(name: str, entry: Entry) -> Dynamics:
    fields = entry.fields(("states", "inputs", "rates"), ("weights",))
    states, inputs = fields["states"].items(), fields["inputs"].named()
    if not states or not inputs:
        raise entry.error("a model has at least one state and one input")
    names: list[str] = []
    for key, item in [*((state.text(), state) for state in states), *inputs.items()]:
        check_name(key, item)
        if key in names:
            raise item.error(f"'{key}' is named twice")
        names.append(key)
    vocabulary = Vocabulary(names, timed=True)
    return Dynamics(
        name=name,
        states=tuple(names[: len(states)]),
        inputs=tuple(inputs),
        bounds=tuple(map(_read_bounds, inputs.values())),
        rates=tuple(read_term(rate, vocabulary) for rate in fields["rates"].items(len(states))),
        weights=(
            tuple(item.number(least=0) for item in fields["weights"].items(len(inputs)))
            if "weights" in fields
            else (1.0,) * len(inputs)
        ),
    )


def _read_bounds(entry: Entry) -> tuple[float, float]:
    if not isinstance(entry.content, list):
        return -entry.number(above=0), entry.number()
    low, high = entry.numbers(2)
    if low >= high:
        raise entry.error(f"expected [low, high], but {low:g} is not below {high:g}")
    return low, high
