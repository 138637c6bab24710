"""From a syntax tree to terms and points: resolves names and checks types."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from stl_pi2 import limits
from stl_pi2.errors import suggest
from stl_pi2.logic.formula import Formula, Predicate, Truth
from stl_pi2.logic.grammar import FormulaError, UnknownName
from stl_pi2.logic.hints import unsupported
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
from stl_pi2.logic.vocabulary import KEYWORDS, Vocabulary

_TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan")
_UNARY_FUNCTIONS = ("abs", "sign", "sqrt", "exp", "log", "tanh", *_TRIGONOMETRY)
_FUNCTIONS = (*_UNARY_FUNCTIONS, "atan2", "min", "max", "dist", "inside", "outside", "clear")
_ARITHMETIC = {"+": "add", "-": "sub", "−": "sub", "*": "mul", "×": "mul", "·": "mul", "/": "div"}
_MOST_NODES = 25 * limits.FORMULA_SIZE  # with every `for` written out
# What a `for` may replace: {r} within a name, or r as a whole name or before a point.
_PLACEHOLDER = re.compile(r"""\{(\w+)\}|(?<![\w.}])([^\W\d]\w*)(?![\w({])|"[^"]*"|'[^']*'""")

Value = Formula | Term | Point


@dataclass(frozen=True)
class _Item:
    """What the name after a `for` stands for: another name, or else a value."""

    text: str
    value: Value | None = None


class TermBuilder:
    """Has one `_on_<rule>` method for each rule of the grammar that can make a term."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary
        self._bound: dict[str, _Item] = {}
        self._nodes = 0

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

    def _count_node(self) -> None:
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise FormulaError(f"written out, it is past the limit of {_MOST_NODES:,} symbols")

    def _value(self, node: Any) -> Value:
        self._count_node()
        value = getattr(self, f"_on_{node.data}")(node, *node.children)
        for term in value if isinstance(value, tuple) else [value]:
            if isinstance(term, Term) and not math.isfinite(term.value):
                raise self._error(node, f"'{self._source(node)[:60]}' is not a finite number")
        return value

    def _error(self, node: Any, problem: str) -> FormulaError:
        return FormulaError(problem, self._text, getattr(node, "meta", node).start_pos)

    def _source(self, node: Any) -> str:
        """Return the node's text, with the names of each `for` around it filled in."""
        text = " ".join(self._text[node.meta.start_pos : node.meta.end_pos].split())
        return _PLACEHOLDER.sub(self._filled_in, text) if self._bound else text

    def _filled_in(self, found: re.Match[str]) -> str:
        item = self._bound.get(found[1] or found[2])
        return found[0] if item is None else item.text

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
        if token in self._bound and (value := self._bound[token].value) is not None:
            return value
        return self._named(node, self._source(node).removesuffix("[t]"))

    def _on_text(self, node: Any, token: Any) -> Value:
        raise self._error(node, 'text in quotes is for comparing, as in mode == "idle"')

    def _named(self, node: Any, name: str) -> Value:
        known = self._vocabulary
        if name.lower() in ("true", "false", "⊤", "⊥"):
            return Truth(name.lower() in ("true", "⊤"))
        if name in known.parts:
            return known.parts[name]
        if name in known.points:
            return known.points[name]
        if name in known.terms:
            return known.terms[name]
        if name.lower() in KEYWORDS:
            raise self._error(node, f"unexpected '{name}'")
        if "{" in name:
            raise self._error(node, "braces fill in the name after a 'for', as in goal_{r}")
        if known.variables is None or name in known.variables:
            return variable(name)
        if name == "t" and known.timed:
            return TIME
        if name == "pi":
            return constant(math.pi)
        if name in known.bodies:
            raise self._error(node, f"'{name}' has no position: its model has no states x and y")
        if name in known.regions:
            raise self._error(node, f"'{name}' is a region; write inside(ROBOT, {name})")
        if name in ("G", "F") or name.lower() in ("alw", "ev", "once", "historically"):
            raise self._error(
                node, f"no variable is named '{name}'; the operator is '{name} (...)'"
            )
        if known.is_array(name):
            remedy = "give it an index, as in [0], or put it alone in min() or max()"
            raise self._error(node, f"unknown name '{name[:100]}': it is an array, so {remedy}")
        names = [*known.variables, *known.points, *known.parts, *known.terms]
        problem = f"unknown name '{name[:100]}'{suggest(name, names)}"
        raise UnknownName(name, problem, self._text, node.meta.start_pos)

    def _on_call(self, node: Any, token: Any, *arguments: Any) -> Value:
        function = token.lower()
        if function not in _FUNCTIONS:
            if unsupported(token):
                raise self._error(node, unsupported(token))
            if [self._source(argument) for argument in arguments] == ["t"] and self._is_signal(
                token
            ):
                return variable(str(token))  # x(t), as papers write it
            if function in ("all", "any", "sum"):
                raise self._error(node, f"write {function}(... for r in robots)")
            if function == "margin":
                raise self._error(node, "write a condition and a number, as in margin(x <= 1, 0.1)")
            hint = suggest(token, [*_FUNCTIONS, "margin", *KEYWORDS])
            raise self._error(node, f"unknown function '{token[:100]}'{hint}")
        if function in ("min", "max"):
            only = self._source(arguments[0])
            if [part.data for part in arguments] == ["name"] and self._vocabulary.is_array(only):
                return variable(f"{function}({only})")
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

    def _is_signal(self, name: str) -> bool:
        return self._vocabulary.variables is None or name in self._vocabulary.variables

    def _gap(self, body: Any, other: Any) -> Term:
        known = self._vocabulary

        def is_place(node: Any) -> bool:
            return self._source(node) in known.gaps and self._source(node) not in known.points

        if is_place(body):
            body, other = other, body
        point = self._point(body)
        first = known.bodies.get(self._source(body))
        if is_place(other):
            gap = known.gaps[self._source(other)]
            return first.clearance(gap) if first else gap(point)
        if self._source(other) == "map" and "map" not in known.points:
            raise self._error(other, "the scenario has no map; add 'map: FILE.yaml'")
        other_point = self._point(other)
        if second := known.bodies.get(self._source(other)):
            return first.separation(second) if first else second.gap(point)
        return first.gap(other_point) if first else distance(point, other_point)

    def _rounds(self, loops: tuple[Any, ...]) -> Iterator[None]:
        """Bind the names of `for ... in ...` to each choice in turn, and yield for each."""
        if not loops:
            yield
            return
        *names, source = loops[0].children
        if len(set(names)) < len(names):
            raise self._error(loops[0], "the names after 'for' must differ")
        outer = self._bound
        for items in self._choices(source, len(names)):
            self._count_node()
            self._bound = outer | dict(zip(names, items, strict=True))
            yield from self._rounds(loops[1:])
        self._bound = outer

    def _choices(self, source: Any, count: int) -> Iterator[tuple[_Item, ...]]:
        """Two names run through the pairs of a list, each pair once, or through lists in step."""
        if source.data != "zipped":
            return itertools.combinations(self._items(source), count)
        lists = [self._items(child) for child in source.children]
        if len(lists) != count:
            raise self._error(source, f"zip has {len(lists)} lists, for {count} names after 'for'")
        if len({len(items) for items in lists}) > 1:
            lengths = " and ".join(str(len(items)) for items in lists)
            raise self._error(source, f"the lists of zip must be equally long, not {lengths}")
        return zip(*lists, strict=True)

    def _items(self, source: Any) -> list[_Item]:
        if source.data == "listed":
            return [self._item(node) for node in source.children]
        groups, name = self._vocabulary.groups, source.children[0].lower()
        if name not in groups:
            raise self._error(source, "expected robots, regions, a list such as [a, b], or zip")
        if not groups[name]:
            raise self._error(source, f"no {name} are known here; list them, as in [a, b]")
        return [_Item(member) for member in groups[name]]

    def _item(self, node: Any) -> _Item:
        text = self._source(node)
        if node.data == "name":
            return self._bound.get(node.children[0], _Item(text))
        whole = node.data in ("number", "point", "call", "group")
        return _Item(text if whole else f"({text})", self._value(node))
