"""From one sample's named values to the robustness of formulas without temporal operators.

NumPy takes longer for one number than the whole monitor should, so the terms are printed as plain
Python. Whatever that cannot do, such as 1/0 or a missing value, goes to NumPy and to the checks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stl_pi2.errors import InputError, suggest
from stl_pi2.logic.formula import And, Formula, Junction, Not, Predicate, Truth, walk
from stl_pi2.logic.monitor_forms import Awaited, is_flag, split_text_test
from stl_pi2.logic.online.streams import Row
from stl_pi2.logic.printing import Function, element_places, python_number, straight_line
from stl_pi2.logic.robustness import DecidedSignals
from stl_pi2.logic.terms import OPERATIONS, tables_in

_ON_FLOATS: dict[str, Callable[..., float]] = {
    name: getattr(math, name) for name in OPERATIONS if hasattr(math, name)
} | {
    "abs": abs,
    "min": lambda a, b: a if a <= b or a != a else b,  # unlike Python's, these keep a NaN
    "max": lambda a, b: a if a >= b or a != a else b,
    "select": lambda test, a, b: a if test >= 0 else b,
}
_TRUTH = {False: 0.0, True: 1.0}


class Readings:
    """`signals` are the names that the formulas read. A predicate at 0 gives ±TIE.

    Without `tests_text`, the caller gives `mode == "idle"` as a signal of 0 and 1.
    """

    def __init__(self, formulas: Sequence[Formula], tests_text: bool = True) -> None:
        self._split = split_text_test if tests_text else lambda name: (name, None)
        found = (node for formula in formulas for node in walk(formula))
        self._predicates = list({id(p): p for p in found if isinstance(p, Predicate)}.values())
        self._variables = sorted(set().union(*(p.term.variables for p in self._predicates)))
        self._flags = set().union(*(p.term.variables for p in self._predicates if is_flag(p)))
        self.signals = sorted({self._split(name)[0] for name in self._variables})
        self._functions = [Function([p.term], sorted(p.term.variables)) for p in self._predicates]
        self._quickly = self._printed_predicates()
        self._combined = self._printed_formulas(formulas)

    def row(self, values: Mapping[str, Any]) -> Row:
        try:
            margins = self._quickly(values)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            margins = [self._carefully(index, values) for index in range(len(self._predicates))]
        return self._combined(*margins)

    def _carefully(self, index: int, values: Mapping[str, Any]) -> float:
        predicate = self._predicates[index]
        names = sorted(predicate.term.variables)
        for signal in (self._split(name)[0] for name in names):
            if signal not in values:
                if isinstance(predicate, Awaited) and predicate.before is not None:
                    return predicate.before
                others = set(map(str, values)) - {*self.signals, "pi"}
                raise InputError(f"'{signal}' has no value yet{suggest(signal, others)}")
        numbers = np.array([self._number(name, values) for name in names], float)
        margin = float(self._functions[index](numbers)[0])
        if math.isnan(margin):
            raise InputError(
                f"'{predicate}' is not a number here, as after 0/0 or the root of a negative value"
            )
        return margin or _tie(predicate)

    def _number(self, name: str, values: Mapping[str, Any]) -> float:
        signal, text = self._split(name)
        value = values[signal]
        if text is not None:
            if not isinstance(value, str):
                raise InputError(f"'{signal}' is compared with text, but is {value!r:.60}")
            return float(value == text)
        try:
            number = float(value if isinstance(value, np.bool_) else +value)  # + refuses text
        except (OverflowError, TypeError, ValueError):
            raise InputError(f"'{signal}' must be a number, not {value!r:.60}") from None
        if math.isnan(number):
            raise InputError(f"'{signal}' is NaN; a gap could hide a violation")
        if name in self._flags and number not in _TRUTH:
            raise InputError(
                f"'{signal}' stands as a condition, but is {number:g} here, not true or false; "
                f"compare it, as in '{signal} > 0'"
            )
        return number

    def _printed_predicates(self) -> Callable[[Mapping[str, Any]], Sequence[float]]:
        terms = [predicate.term for predicate in self._predicates]
        tables = tables_in(terms)
        scope: dict[str, Any] = {f"op_{op}": call for op, call in (OPERATIONS | _ON_FLOATS).items()}
        scope |= {"tables": tables, "truth": _TRUTH}
        places = element_places({"tables": [table.name for table in tables]})
        lines = []
        for index, name in enumerate(self._variables):
            scope[f"name{index}"], scope[f"text{index}"] = self._split(name)
            value = f"values[name{index}]"
            if scope[f"text{index}"] is not None:
                value = f"truth[str.__eq__({value}, text{index})]"
            else:
                value = f"truth[{value}]" if name in self._flags else f"float(+{value})"
            lines.append(f"v{index} = {value}")
            places[name] = f"v{index}"
        assignments, margins = straight_line(terms, places, python_number)
        lines += [f"{name} = {right}" for name, right in assignments]
        numbers = dict.fromkeys([*(places[name] for name in self._variables), *margins])
        lines += [f"if {number} != {number}: raise ValueError" for number in numbers]
        decided = [f"{m} or {_tie(p)!r}" for m, p in zip(margins, self._predicates, strict=True)]
        return _function("values", lines, decided, scope)

    def _printed_formulas(self, formulas: Sequence[Formula]) -> Callable[..., Row]:
        code = {id(predicate): f"p{index}" for index, predicate in enumerate(self._predicates)}
        arguments = ", ".join(code.values())
        lines: list[str] = []

        def printed(formula: Formula) -> str:
            match formula:
                case Truth(value):
                    return python_number(math.inf if value else -math.inf)
                case Not(operand):
                    return f"-{printed(operand)}"
                case Junction([part]):
                    return printed(part)
                case Junction(parts) if id(formula) not in code:
                    call = "min" if isinstance(formula, And) else "max"
                    value_of_parts = f"{call}({', '.join(map(printed, parts))})"
                    code[id(formula)] = f"j{len(lines)}"
                    lines.append(f"j{len(lines)} = {value_of_parts}")
            return code[id(formula)]

        return _function(arguments, lines, list(map(printed, formulas)), {})


def _tie(predicate: Predicate) -> float:
    return -DecidedSignals.TIE if predicate.strict else DecidedSignals.TIE


def _function(arguments: str, lines: list[str], results: list[str], scope: dict[str, Any]) -> Any:
    result = "".join(f"{one}, " for one in results)
    exec("\n    ".join([f"def function({arguments}):", *lines, f"return ({result})"]), scope)
    return scope["function"]
