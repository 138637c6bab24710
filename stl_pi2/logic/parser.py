"""From text to a formula or a term. Terms are built in term_parser.py."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic import margins
from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Or,
    Predicate,
    Truth,
    Until,
)
from stl_pi2.logic.grammar import FormulaError, UnknownName, syntax_tree
from stl_pi2.logic.monitor_forms import Flag, Historically, Once, Since
from stl_pi2.logic.term_parser import TermBuilder, Value
from stl_pi2.logic.terms import TIME, Term, apply, fold, total
from stl_pi2.logic.vocabulary import Vocabulary, is_reserved

__all__ = ["Vocabulary", "is_reserved", "parse_formula", "parse_term"]

_SECONDS_IN = {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ns": "1e-9"}
_SECONDS_IN |= {"sec": "1", "min": "60", "h": "3600"}
_END = (
    r"\s*([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]{1,4})?|\+?(?:inf(?:inity)?|∞))"
    rf"\s*({'|'.join(_SECONDS_IN)})?\s*"
)
_INTERVAL = re.compile(f"{_END}[,:]{_END}", re.IGNORECASE | re.ASCII)
# By an operator's first character; the rest are `eventually`.
_TEMPORAL: dict[str, type] = dict.fromkeys("aAG□◻☐[", Always)
_TEMPORAL |= dict.fromkeys("oO", Once) | dict.fromkeys("hH", Historically)
_RELATIONS = dict.fromkeys(["=<", *"≤⩽≦"], "<=") | dict.fromkeys("≥⩾≧", ">=")
_RELATIONS |= dict.fromkeys(["≠", "~=", "!=="], "!=")


def parse_formula(text: str, vocabulary: Vocabulary | None = None) -> Formula:
    return _within_limits(_Builder(text, vocabulary or Vocabulary()).formula(syntax_tree(text)))


def parse_term(text: str, vocabulary: Vocabulary | None = None) -> Term:
    return _Builder(text, vocabulary or Vocabulary()).term(syntax_tree(text))


def _within_limits(formula: Formula) -> Formula:
    if formula.depth > limits.FORMULA_DEPTH or formula.size > limits.FORMULA_SIZE:
        raise FormulaError(
            f"with its named parts written out, the formula is past the limit of "
            f"{limits.FORMULA_DEPTH} levels or {limits.FORMULA_SIZE:,} operators"
        )
    return formula


def _gap_call(node: Any) -> Any:
    """Return the call if the node is `clear(...)`, which is a number and also a condition."""
    while node.data == "group":
        node = node.children[0]
    return node if node.data == "call" and node.children[0].lower() == "clear" else None


class _Builder(TermBuilder):
    """Adds the rules that make formulas."""

    def formula(self, node: Any) -> Formula:
        value = self._value(node)
        if isinstance(value, Term) and (call := _gap_call(node)):
            return Predicate(value, f"clear({', '.join(map(self._source, call.children[1:]))})")
        is_signal = isinstance(value, Term) and value.op == "variable" and value is not TIME
        if isinstance(value, Term) and is_signal and self._vocabulary.allows_monitor_forms:
            return Flag.of(value.name, value.name)
        if not isinstance(value, Formula):
            flags = (
                "; a flag is only for the monitor, unless 'signals' declares it"
                if is_signal
                else ""
            )
            raise self._error(node, f"expected a condition here, such as a comparison{flags}")
        return value

    def _require_monitor(self, token: Any, word: str, instead: str) -> None:
        if not self._vocabulary.allows_monitor_forms:
            raise self._error(token, f"'{word}' is only for the monitor; in a scenario, {instead}")

    def _interval(self, token: Any) -> Interval:
        _, bracket, inside = token.removeprefix("[]").partition("[")
        if not bracket:
            return Interval()
        inside = inside.rstrip("}")[:-1]
        ends = _INTERVAL.fullmatch(" ".join(inside.split()))
        if not ends:
            problem = f"[{inside[:40]}] is not an interval such as [0,2.5], [0,500ms] or [1,inf]"
            raise self._error(token, problem)
        start, start_unit, end, end_unit = ends.groups()
        try:
            # One unit stands for both ends, as in rtamt.
            return Interval(
                _seconds(start, start_unit or end_unit), _seconds(end, end_unit or start_unit)
            )
        except InputError as error:
            raise self._error(token, str(error)) from None

    def _on_equivalence(self, node: Any, first: Any, *rest: Any) -> Value:
        left = self.formula(first)
        for operator, operand in zip(rest[::2], rest[1::2], strict=True):
            right = self.formula(operand)
            if operator.type == "IFF":
                left = And((left.implies(right), right.implies(left)))
            else:
                left = Or((And((left, ~right)), And((~left, right))))
            _within_limits(left)
        return left

    def _on_implication(self, node: Any, condition: Any, consequence: Any) -> Value:
        return self.formula(condition).implies(self.formula(consequence))

    def _on_disjunction(self, node: Any, *parts: Any) -> Value:
        return Or(tuple(map(self.formula, parts)))

    def _on_conjunction(self, node: Any, *parts: Any) -> Value:
        return And(tuple(map(self.formula, parts)))

    def _on_until(self, node: Any, left: Any, operator: Any, right: Any) -> Value:
        if operator.type == "SINCE":
            self._require_monitor(operator, "since", "look ahead with 'until'")
        kind = Since if operator.type == "SINCE" else Until
        return kind(self.formula(left), self.formula(right), self._interval(operator))

    def _on_negation(self, node: Any, operator: Any, operand: Any) -> Value:
        return ~self.formula(operand)

    def _on_temporal(self, node: Any, operator: Any, operand: Any) -> Value:
        kind = _TEMPORAL.get(operator[0], Eventually)
        if kind in (Once, Historically):
            instead = "look ahead, as in 'not q until p' for 'q only once p has held'"
            self._require_monitor(operator, kind.__name__.lower(), instead)
        name = str(operator)
        ambiguous = name in ("G", "F") and name in (self._vocabulary.variables or ())
        if ambiguous and self._source(operand)[0] in "-−":
            raise self._error(
                operator,
                f"'{name}' could be the variable or the operator; write '{name} - ...' to "
                f"subtract, or '{kind.__name__.lower()} (...)'",
            )
        return kind(self.formula(operand), self._interval(operator))

    def _on_comparison(self, node: Any, *chain: Any) -> Value:
        links = [
            self._relation(left, sign, right)
            for left, sign, right in zip(chain[::2], chain[1::2], chain[2::2], strict=False)
        ]
        return links[0] if len(links) == 1 else And(tuple(links))

    def _relation(self, left: Any, sign: Any, right: Any) -> Formula:
        relation = _RELATIONS.get(sign, str(sign))
        if relation in ("==", "!="):
            instead = "equality leaves no margin, so write abs(a - b) <= 0.1, or use <= or >="
            self._require_monitor(sign, sign, instead)
            for signal, value in ((left, right), (right, left)):
                if (test := self._flag_test(signal, value)) is not None:
                    return test if relation == "==" else ~test
        a = self.term(left)
        try:
            b = self.term(right)
        except FormulaError:
            if relation not in ("==", "!=") or right.data != "name":
                raise
            name = self._source(right)[:60]
            problem = f"no signal is named '{name}'; write text as \"{name}\""
            raise UnknownName(name, problem, self._text, right.meta.start_pos) from None
        text = f"{self._source(left)} {relation} {self._source(right)}"
        text = re.sub("^([GF] [-−])(?! )", r"\1 ", text)  # or it would read back as an operator
        if relation in ("==", "!="):
            apart = apply("abs", a - b)
            return Predicate(-apart if relation == "==" else apart, text, strict=relation == "!=")
        return Predicate(b - a if relation[0] == "<" else a - b, text, strict=len(relation) == 1)

    def _flag_test(self, signal: Any, value: Any) -> Formula | None:
        """Return `signal == value` if the value is text, true or false."""
        if value.data == "text":
            term = self.term(signal)
            if term.op != "variable" or term is TIME:
                raise self._error(signal, "only a signal's name can be compared with text")
            return Flag.of_text(term.name, value.children[0][1:-1])
        word = self._source(value)
        if word.lower() in ("true", "false"):
            return self.formula(signal) if word.lower() == "true" else ~self.formula(signal)
        return None

    def _on_call(self, node: Any, token: Any, *arguments: Any) -> Value:
        if token.lower() != margins.WORD or len(arguments) != 2:
            return super()._on_call(node, token, *arguments)
        least = self._vocabulary.min_robustness
        margin = self.term(arguments[1])
        if margin.op != "constant":
            raise self._error(arguments[1], "the margin must be a number")
        if margin.value < least and margin.value <= 0:
            lowest = "positive" if least > 0 else f"at least {least:g}"
            raise self._error(arguments[1], f"the margin must be {lowest}")
        return margins.with_margin(self.formula(arguments[0]), margin.value, least)

    def _on_comprehension(self, node: Any, token: Any, body: Any, *loops: Any) -> Value:
        function = token.lower()
        if function in ("all", "any"):
            parts = tuple(self.formula(body) for _ in self._rounds(loops))
            if len(parts) > 1:
                return And(parts) if function == "all" else Or(parts)
            return parts[0] if parts else Truth(function == "all")
        if function not in ("min", "max", "sum"):
            raise self._error(node, "'for' belongs inside all, any, min, max or sum")
        terms = [self.term(body) for _ in self._rounds(loops)]
        if function == "sum":
            return total(terms)
        if not terms:
            raise self._error(node, f"{function} of nothing: the list is too short")
        return fold(function, terms)


def _seconds(number: str, unit: str | None) -> float:
    """Scale in decimal, so that 700ms is the very number 0.7."""
    return float(Decimal(number.replace("∞", "inf")) * Decimal(_SECONDS_IN[(unit or "s").lower()]))
