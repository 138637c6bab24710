"""From text to a syntax tree. Formulas and terms share one grammar; the parser types them."""

from __future__ import annotations

import functools
from typing import Any

import lark

from stl_pi2 import limits
from stl_pi2.errors import InputError

# An interval is part of its operator's token, so that it is never taken for a point.
# G and F are operators unless what follows shows that they name a variable.
_GRAMMAR = r"""
?start: implication
?implication: disjunction (_IMPLIES implication)?
?disjunction: conjunction (_OR conjunction)*
?conjunction: until (_AND until)*
?until: unary (UNTIL until)?
?unary: comparison | NOT unary -> negation | TEMPORAL unary -> temporal
?comparison: sum (COMPARE sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: power | SIGN signed
?power: atom (_POWER signed)?
?atom: NUMBER -> number
     | NAME -> name
     | NAME "(" sum ("," sum)* ")" -> call
     | "[" sum ("," sum)* "]" -> point
     | "(" implication ")" -> group

_IMPLIES.3: /->|(?i:implies)\b/
_OR.3: /\|\|?|(?i:or)\b/
_AND.3: /&&?|(?i:and)\b/
NOT.3: /!(?!=)|(?i:not)\b/
UNTIL.3: /((?i:until)|U)\b(\s*\[[^\]]*\])?/
TEMPORAL.3: /((?i:always|eventually)|[GF](?!\s*([<>≤≥=*\/^+),.]|[-−]\s|$)|[-−]))\b(\s*\[[^\]]*\])?/
_POWER.2: /\^|\*\*/
COMPARE: /[<>]=?|≤|≥/
SIGN: /[-+−]/
TIMES: /[*\/]/
NUMBER: /([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.])/
NAME: /(?!(?i:and|or|until|implies)\b(?!\.))[^\W\d]\w*(\.\w+)*/
%ignore /\s+/
"""

_HINTS = {
    "=": "; compare with <= or >=, since equality leaves no margin",
    "!": "; compare with <= or >=",
    ";": "; join conditions with 'and', and separate arguments with commas",
    "[": "; an interval follows always, eventually, until, G, F or U, and ends with ']'",
    "~": "; write 'not'",
    ",": "; decimals take a point, not a comma",
}


class FormulaError(InputError):
    """A fault at one place in a formula; the message points at it."""

    def __init__(self, problem: str, text: str = "", position: int = 0) -> None:
        if text:
            shown = max(0, position - 60)
            line = "".join(c if c.isprintable() else " " for c in text[shown : position + 40])
            problem = f"column {position + 1}: {problem}\n    {line}\n{'^':>{position - shown + 5}}"
        super().__init__(problem)


@functools.cache
def _lark() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", propagate_positions=True, maybe_placeholders=False)


def syntax_tree(text: str) -> Any:
    """Parse `text`, or raise a FormulaError that shows the column."""
    if not text.strip():
        raise FormulaError("the formula is empty")
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"longer than the limit of {limits.FORMULA_CHARACTERS:,} characters")
    try:
        tree = _lark().parse(text)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise FormulaError("the formula ends too early", text, len(text.rstrip())) from None
        position = error.pos_in_stream or 0
        found = text[position] if token is None else str(token)
        problem = f"unexpected {found!r}{_HINTS.get(found, '')}"
        raise FormulaError(problem, text, position) from None
    level = [tree]
    for _ in range(limits.FORMULA_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
    if level:
        raise FormulaError(f"nested deeper than the limit of {limits.FORMULA_DEPTH} levels")
    return tree
