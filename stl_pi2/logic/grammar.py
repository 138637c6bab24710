"""From text to a syntax tree. Formulas and terms share one grammar; the parser types them."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import lark

from stl_pi2 import limits
from stl_pi2.compiler import cache_folder
from stl_pi2.errors import InputError
from stl_pi2.logic.hints import syntax_problem

# An interval is part of its operator's token, so that it is never taken for a point.
_ENDS = r"\[([^\])]*(∞|(?i:inf(inity)?))\s*\)|[^\]]*\])"  # [0,∞) is [0,∞]
_WINDOW = rf"(_\{{{_ENDS}\}}|_{_ENDS}|\s*{_ENDS})"
_INFIX_WORD = r"((?i:and|or|until|implies|since|iff|xor|for)|[US])(\b(?!\.)|_[\[{])"
# G and F are operators unless what follows shows that they name a variable.
_NOT_A_VARIABLE = r"(?!\s*([<>≤≥⩽⩾≦≧≠=*×·\/^+),.]|[!~]=|[-−]\s|$)|[-−])"
# Any other word is a name, unless an interval or the start of a formula follows it.
_WORD = r"((?i:alw|ev|once|historically)|[OH])"
_OPERAND_FOLLOWS = rf"(?=\s*([(¬□◻☐◇◊♢⋄⊤⊥]|[!~](?!=))|\s+(?!{_INFIX_WORD})[\w.{{])"
_TEMPORAL = (
    rf"((?i:always|eventually)|[GF]{_NOT_A_VARIABLE})({_WINDOW}|\b)"
    rf"|{_WORD}((?=[_{{\s]*\[[^\]]*[,:]){_WINDOW}|{_OPERAND_FOLLOWS})"
    rf"|([□◻☐◇◊♢⋄]|\[\]|<>){_WINDOW}?"
)
_PARTS = r"(\.\w+|\[[0-9]+\]|\.?\{\w+\}\w*)*"
_NAME = rf"(?!(?i:and|or|until|implies)\b(?!\.))([^\W\d]\w*|\{{\w+\}}\w*){_PARTS}"
_TOPIC = rf"(\/[^\W\d]\w*{_PARTS})+"

# The lexer offers only the tokens that fit the place, so `since` or `for` may be names as well.
_GRAMMAR = rf"""
?start: equivalence
?equivalence: implication ((IFF | XOR) implication)*
?implication: disjunction (_IMPLIES implication)?
?disjunction: conjunction (_OR conjunction)*
?conjunction: until (_AND until)*
?until: unary ((UNTIL | SINCE) until)?
?unary: comparison | NOT unary -> negation | TEMPORAL unary -> temporal
?comparison: sum (COMPARE sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: power | SIGN signed
?power: atom (_POWER signed)?
?atom: NUMBER -> number
     | NAME -> name
     | TEXT -> text
     | NAME "(" equivalence ("," equivalence)* ")" -> call
     | NAME "(" equivalence loop+ ")" -> comprehension
     | "[" sum ("," sum)* "]" -> point
     | "(" equivalence ")" -> group
loop: _FOR NAME ("," NAME)* _IN (items | zipped)
zipped: _ZIP "(" items ("," items)* ")"
items: NAME -> members
     | "[" sum ("," sum)* "]" -> listed

IFF.4: /<->|<=>|[↔⟷⇔⟺]|(?i:iff)\b/
XOR.3: /[⊕⊻]|(?i:xor)\b/
_IMPLIES.3: /->|=>|[→⟶⇒⟹]|(?i:implies)\b/
_OR.3: /\|\|?|∨|(?i:or)\b/
_AND.3: /&&?|∧|(?i:and)\b/
NOT.3: /[!~](?!=)|¬|(?i:not)\b/
UNTIL.3: /((?i:until)|[U𝒰])({_WINDOW}|\b)/
SINCE.3: /((?i:since)|S)({_WINDOW}|\b)/
TEMPORAL.3: /{_TEMPORAL}/
_FOR.3: /(?i:for)\b/
_IN.3: /(?i:in)\b/
_ZIP.3: /(?i:zip)(?=\s*\()/
_POWER.2: /\^|\*\*/
COMPARE: /[<>]=?|=<|==|!==?|~=|[≤≥⩽⩾≦≧≠]/
SIGN: /[-+−]/
TIMES: /[*×·\/]/
NUMBER: /([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.])/
NAME: /({_NAME}|{_TOPIC})(\[t\])?|[⊤⊥]/
TEXT: /"[^"]*"|'[^']*'/
%ignore /\s+/
"""


class FormulaError(InputError):
    """A fault at one place in a formula; the message points at it."""

    def __init__(self, problem: str, text: str = "", position: int = 0) -> None:
        if text:
            shown = max(0, position - 60)
            line = "".join(c if c.isprintable() else " " for c in text[shown : position + 40])
            problem = f"column {position + 1}: {problem}\n    {line}\n{'^':>{position - shown + 5}}"
        super().__init__(problem)


class UnknownName(FormulaError):
    """A live monitor waits on this one: the name's topic may yet appear."""

    def __init__(self, name: str, problem: str, text: str, position: int) -> None:
        super().__init__(problem, text, position)
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return FormulaError, self.args  # as it comes back from a study's worker


@functools.cache
def _lark() -> lark.Lark:
    """Making the tables takes a tenth of a short run, so they are kept beside the kernels."""
    build = functools.partial(
        lark.Lark, _GRAMMAR, parser="lalr", propagate_positions=True, maybe_placeholders=False
    )
    with contextlib.suppress(Exception):  # a damaged or unwritable cache only costs that time
        cache_folder().mkdir(parents=True, exist_ok=True)
        return build(cache=str(cache_folder() / "grammar"))  # lark checks that it is this one's
    return build()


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
        problem, position = syntax_problem(text, position, found)
        raise FormulaError(problem, text, position) from None
    level = [tree]
    for _ in range(limits.FORMULA_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
    if level:
        raise FormulaError(f"nested deeper than the limit of {limits.FORMULA_DEPTH} levels")
    return tree
