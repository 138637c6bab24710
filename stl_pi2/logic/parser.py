"""From a syntax tree to a formula or a term: resolves names and checks types."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from stl_pi2 import limits
from stl_pi2.errors import InputError, suggest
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
from stl_pi2.logic.grammar import FormulaError, syntax_tree
from stl_pi2.logic.terms import (
    TIME,
    Point,
    Term,
    apply,
    constant,
    distance,
    fold,
    in_space,
    variable,
)

_UNARY_FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan", "sign")
_FUNCTIONS = (*_UNARY_FUNCTIONS, "atan2", "min", "max", "dist", "inside", "outside", "clear")
_ARITHMETIC = {"+": "add", "-": "sub", "−": "sub", "*": "mul", "/": "div"}
_KEYWORDS = {"always", "eventually", "until", "not", "and", "or", "implies", "true", "false"}
_SECONDS = r"\s*([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|\+?inf(?:inity)?)\s*"
_INTERVAL = re.compile(f"{_SECONDS}[,:]{_SECONDS}", re.IGNORECASE)

Value = Formula | Term | Point


def is_reserved(name: str) -> bool:
    return name.lower() in _KEYWORDS or name in ("G", "F", "U")


@dataclass(frozen=True)
class Vocabulary:
    """The names that a formula may use. With `variables=None`, any other name is a variable."""

    variables: Collection[str] | None = None
    points: Mapping[str, Point] = field(default_factory=dict)
    regions: Mapping[str, Callable[[Point], Term]] = field(default_factory=dict)
    parts: Mapping[str, Formula] = field(default_factory=dict)
    radii: Mapping[str, float] = field(default_factory=dict)  # of the points that have a body
    gaps: Mapping[str, Callable[[Point], Term]] = field(default_factory=dict)  # to regions, the map
    timed: bool = False  # whether `t` is the time, unless the user has given it a meaning


def parse_formula(text: str, vocabulary: Vocabulary | None = None) -> Formula:
    formula = _Builder(text, vocabulary or Vocabulary()).formula(syntax_tree(text))
    if formula.depth > limits.FORMULA_DEPTH or formula.size > limits.FORMULA_SIZE:
        raise FormulaError(
            f"with its named parts written out, the formula is past the limit of "
            f"{limits.FORMULA_DEPTH} levels or {limits.FORMULA_SIZE:,} operators"
        )
    return formula


def parse_term(text: str, vocabulary: Vocabulary | None = None) -> Term:
    return _Builder(text, vocabulary or Vocabulary()).term(syntax_tree(text))


def _gap_call(node: Any) -> Any:
    """Return the call if the node is `clear(...)`, which is a number and also a condition."""
    while node.data == "group":
        node = node.children[0]
    return node if node.data == "call" and node.children[0].lower() == "clear" else None


class _Builder:
    """Has one `_on_<rule>` method for each rule of the grammar."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary

    def formula(self, node: Any) -> Formula:
        value = self._value(node)
        if isinstance(value, Term) and (call := _gap_call(node)):
            return Predicate(value, f"clear({', '.join(map(self._source, call.children[1:]))})")
        if not isinstance(value, Formula):
            raise self._error(node, "expected a condition here, such as a comparison")
        return value

    def term(self, node: Any) -> Term:
        value = self._value(node)
        if not isinstance(value, Term):
            found = "a condition" if isinstance(value, Formula) else "a point (use .x, .y or dist)"
            raise self._error(node, f"expected a number here, not {found}")
        return value

    def _point(self, node: Any) -> Point:
        value = self._value(node)
        if not isinstance(value, tuple):
            raise self._error(node, "expected a point here: a robot, [x, y] or a mix of them")
        return value

    def _value(self, node: Any) -> Value:
        value = getattr(self, f"_on_{node.data}")(node, *node.children)
        for term in value if isinstance(value, tuple) else [value]:
            if isinstance(term, Term) and not math.isfinite(term.value):
                raise self._error(node, f"'{self._source(node)[:60]}' is not a finite number")
        return value

    def _error(self, node: Any, problem: str) -> FormulaError:
        return FormulaError(problem, self._text, getattr(node, "meta", node).start_pos)

    def _source(self, node: Any) -> str:
        return " ".join(self._text[node.meta.start_pos : node.meta.end_pos].split())

    def _interval(self, token: Any) -> Interval:
        inside = token.partition("[")[2].rstrip("]")
        if "[" not in token:
            return Interval()
        ends = _INTERVAL.fullmatch(inside)
        if not ends:
            problem = f"[{inside[:40]}] is not an interval of seconds such as [0,2.5] or [1,inf]"
            raise self._error(token, problem)
        try:
            return Interval(*map(float, ends.groups()))
        except InputError as error:
            raise self._error(token, str(error)) from None

    def _on_implication(self, node: Any, condition: Any, consequence: Any) -> Value:
        return self.formula(condition).implies(self.formula(consequence))

    def _on_disjunction(self, node: Any, *parts: Any) -> Value:
        return Or(tuple(map(self.formula, parts)))

    def _on_conjunction(self, node: Any, *parts: Any) -> Value:
        return And(tuple(map(self.formula, parts)))

    def _on_until(self, node: Any, left: Any, operator: Any, right: Any) -> Value:
        return Until(self.formula(left), self.formula(right), self._interval(operator))

    def _on_negation(self, node: Any, operator: Any, operand: Any) -> Value:
        return ~self.formula(operand)

    def _on_temporal(self, node: Any, operator: Any, operand: Any) -> Value:
        kind = Always if operator[0] in "aAG" else Eventually
        name = str(operator)
        if name in (self._vocabulary.variables or ()) and self._source(operand)[0] in "-−":
            raise self._error(
                operator,
                f"'{name}' could be the variable or the operator; write '{name} - ...' to "
                f"subtract, or '{kind.__name__.lower()} (...)'",
            )
        return kind(self.formula(operand), self._interval(operator))

    def _on_comparison(self, node: Any, *chain: Any) -> Value:
        links: list[Formula] = []
        for left, sign, right in zip(chain[::2], chain[1::2], chain[2::2], strict=False):
            less = sign[0] in "<≤"
            a, b = self.term(left), self.term(right)
            text = f"{self._source(left)} {'<=' if less else '>='} {self._source(right)}"
            text = re.sub("^([GF] [-−])(?! )", r"\1 ", text)  # or it would read back as an operator
            links.append(Predicate(b - a if less else a - b, text))
        return links[0] if len(links) == 1 else And(tuple(links))

    def _on_sum(self, node: Any, first: Any, *rest: Any) -> Value:
        value = self._value(first)
        for sign, operand in zip(rest[::2], rest[1::2], strict=True):
            value = self._arithmetic(sign, value, self._value(operand))
        return value

    _on_product = _on_sum

    def _arithmetic(self, sign: Any, left: Value, right: Value) -> Value:
        op = _ARITHMETIC[sign]
        if op == "div" and right is constant(0):
            raise self._error(sign, "division by zero")
        match left, right:
            case Term(), Term():
                return apply(op, left, right)
            case tuple() as one, tuple() as other if op in ("add", "sub"):
                pairs = zip(in_space(one), in_space(other), strict=True)
                return tuple(apply(op, a, b) for a, b in pairs)[: max(len(one), len(other))]
            case tuple() as point, Term() as factor if op in ("mul", "div"):
                return tuple(apply(op, x, factor) for x in point)
            case Term() as factor, tuple() as point if op == "mul":
                return tuple(x * factor for x in point)
        raise self._error(sign, f"'{sign}' cannot combine these; check the brackets and types")

    def _on_signed(self, node: Any, sign: Any, operand: Any) -> Value:
        value = self._value(operand)
        if isinstance(value, Formula):
            raise self._error(sign, f"'{sign}' needs a number or a point, not a condition")
        if sign == "+":
            return value
        return -value if isinstance(value, Term) else tuple(-x for x in value)

    def _on_power(self, node: Any, base: Any, exponent: Any) -> Value:
        return apply("pow", self.term(base), self.term(exponent))

    def _on_number(self, node: Any, digits: Any) -> Value:
        return constant(float(digits))

    def _on_group(self, node: Any, inner: Any) -> Value:
        return self._value(inner)

    def _on_point(self, node: Any, *coordinates: Any) -> Value:
        if len(coordinates) not in (2, 3):
            raise self._error(node, f"a point has 2 or 3 coordinates, not {len(coordinates)}")
        return tuple(map(self.term, coordinates))

    def _on_name(self, node: Any, token: Any) -> Value:
        name, known = str(token), self._vocabulary
        if name.lower() in ("true", "false"):
            return Truth(name.lower() == "true")
        if name in known.parts:
            return known.parts[name]
        if name in known.points:
            return known.points[name]
        if name.lower() in _KEYWORDS:
            raise self._error(node, f"unexpected '{name}'")
        if known.variables is None or name in known.variables:
            return variable(name)
        if name == "t" and known.timed:
            return TIME
        if name == "pi":
            return constant(math.pi)
        if any(other.startswith(f"{name}.") for other in known.variables) and known.timed:
            raise self._error(node, f"'{name}' has no position: its model has no states x and y")
        if name in ("G", "F"):
            raise self._error(
                node, f"no variable is named '{name}'; the operator is '{name} (...)'"
            )
        if name in known.regions:
            raise self._error(node, f"'{name}' is a region; write inside(ROBOT, {name})")
        names = [*known.variables, *known.points, *known.parts]
        raise self._error(node, f"unknown name '{name[:100]}'{suggest(name, names)}")

    def _on_call(self, node: Any, token: Any, *arguments: Any) -> Value:
        function = token.lower()
        if function not in _FUNCTIONS:
            hint = suggest(token, [*_FUNCTIONS, *_KEYWORDS])
            raise self._error(node, f"unknown function '{token[:100]}'{hint}")
        if function in ("min", "max"):
            return fold(function, map(self.term, arguments))
        expected = 1 if function in _UNARY_FUNCTIONS else 2
        if len(arguments) != expected:
            takes = "1 argument" if expected == 1 else "2 arguments"
            raise self._error(node, f"{function} takes {takes}, not {len(arguments)}")
        if function == "sign":
            value = self.term(arguments[0])
            return apply("select", value, 1, 0) - apply("select", -value, 1, 0)
        if function in (*_UNARY_FUNCTIONS, "atan2"):
            return apply(function, *map(self.term, arguments))
        if function == "clear":
            return self._gap(*arguments)
        point = self._point(arguments[0])
        if function == "dist":
            return distance(point, self._point(arguments[1]))
        region, regions = self._source(arguments[1]), self._vocabulary.regions
        if region not in regions:
            raise self._error(arguments[1], f"unknown region '{region}'{suggest(region, regions)}")
        depth = regions[region](point)
        text = f"{function}({self._source(arguments[0])}, {region})"
        return Predicate(depth if function == "inside" else -depth, text)

    def _gap(self, body: Any, other: Any) -> Term:
        known = self._vocabulary

        def is_place(node: Any) -> bool:
            return self._source(node) in known.gaps and self._source(node) not in known.points

        if is_place(body):
            body, other = other, body
        radii = known.radii.get(self._source(body), 0.0)
        if is_place(other):
            return known.gaps[self._source(other)](self._point(body)) - radii
        if self._source(other) == "map" and "map" not in known.points:
            raise self._error(other, "the scenario has no map; add 'map: FILE.yaml'")
        radii += known.radii.get(self._source(other), 0.0)
        return distance(self._point(body), self._point(other)) - radii
