"""What to write in place of notation that other tools have and formulas here do not."""

from __future__ import annotations

import re

_INSTEAD = {
    "next X s_next": "eventually[STEP,STEP] p, with the step in seconds",
    "prev Y s_prev": "once[STEP,STEP] p, with the step in seconds",
    "rise": "p and once[STEP,STEP] not p, with the step in seconds",
    "fall": "not p and once[STEP,STEP] p, with the step in seconds",
    "unless W weak_until": "(p until q) or always p",
    "release releases R": "not (not p until not q)",
    "globally": "always",
    "finally": "eventually",
    "forall": "all(... for r in robots)",
    "exists": "any(... for r in robots)",
    "pow": "a^b",
    "ln": "log",
    "norm hypot": "dist(p, q) or sqrt(a^2 + b^2)",
    "diff der": "the rate as a signal of its own",
}
_BY_WORD = {word: instead for words, instead in _INSTEAD.items() for word in words.split()}
_BY_CHARACTER = {
    "=": "; compare with <=, >= or ==, and leave out any 'name =' before the formula",
    ";": "; join conditions with 'and', separate arguments with commas, and end with nothing",
    "[": "; an interval follows an operator such as always, and ends with ']'",
    "{": "; write an interval as in always[0,5]",
    ",": "; decimals take a point, not a comma",
    "|": "; write abs(x) for |x|",
    "\\": "; LaTeX is not supported: write always, eventually, until, and, or and not",
    "∀": "; write all(... for r in robots)",
    "∃": "; write any(... for r in robots)",
    "∈": "; write inside(ROBOT, REGION), or a chain such as 0 <= x <= 1",
    "%": "; write a share as a number, such as 0.5",
}
_OPEN_INTERVAL = re.compile(
    r"(?:\b(?:always|eventually|until|alw|ev|once|historically|since|[GFU])|[□◇◊])_?\{?\s*"
    r"(?:\([\w.\s]{1,30}[,:][\w.\s∞]{1,30}[)\]]|\[[\w.\s]{1,30}[,:][\w.\s∞]{1,30}\))",
    re.IGNORECASE,
)


def unsupported(word: str) -> str:
    """Return a whole message if `word` is another tool's operator or function, else nothing."""
    instead = _BY_WORD.get(word) or _BY_WORD.get(word.lower() if len(word) > 1 else "")
    return f"'{word}' is not supported; write {instead}" if instead else ""


def syntax_problem(text: str, position: int, found: str) -> tuple[str, int]:
    """Return what is wrong where parsing stopped at `found`, and the place to point at."""
    if interval := _OPEN_INTERVAL.search(text[: position + 70]):
        problem = "open intervals are not supported; write a closed one, such as [0,5] or [1,inf]"
        return problem, interval.start()
    if re.match(r"\[\s*t\s*[-+]", text[position:]):
        return "a shifted time is not supported; write once[D,D] or eventually[D,D]", position
    word = re.match(r"\w*", text[position:])
    if word and unsupported(word[0]):
        return unsupported(word[0]), position
    before = re.search(r"\w{1,12}(?=\s*$)", text[:position][-100:])
    if before and unsupported(before[0]):
        return unsupported(before[0]), max(position - 100, 0) + before.start()
    return f"unexpected {found!r}{_BY_CHARACTER.get(found, '')}", position
