import functools
import operator
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_formulas import formulas, intervals

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic import grammar
from stl_pi2.logic.parser import Vocabulary, parse_formula, parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.document import read_document
from stl_pi2.scenario.regions import read_region

VALUES = {"a": 8.0, "b": 4.0, "c": 2.0, "x": 3.0, "r.x": 3.0, "r.y": 4.0}
LETTERS = {"G": 10.0, "F": 20.0, "U": 30.0}
WORLD = Vocabulary(
    VALUES,
    {"r": (variable("r.x"), variable("r.y"))},
    {
        "disc": read_region(read_document("circle: {center: [0, 0], radius: 7}", "")).depth,
        "room": read_region(read_document("box: {x: [0, 10], y: [3.5, 9]}", "")).depth,
    },
    {"p": parse_formula("a > 0"), "q": parse_formula("b > 0"), "s": parse_formula("c > 0")},
)


def value_of(term):
    known = VALUES | LETTERS
    return Function([term], list(known))(np.array(list(known.values())))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b + c", 6),
        ("a - b - c", 2),
        ("a / b * c", 4),
        ("a / b / c", 1),
        ("a - b * c", 0),
        ("x/2", 1.5),
        ("x^2", 9),
        ("x**2", 9),
        ("-x^2", -9),
        ("c^x^2", 512),
        ("c^-1", 0.5),
        ("b^0.5", 2),
        ("a - -b", 12),
        ("a − b", 4),
        ("1e-3*a + .5 + 1.", 1.508),
        ("MAX(a, b, 9) + Min(a, b) + abs(-c) + sqrt(b)", 17),
        ("dist(r, [0, 0])", 5),
        ("dist((r + [3, 0])/2, 2*[0, -1])", 5),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(parse_term(text, WORLD)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x >= - 2", 5),
        ("x >= -2", 5),
        ("x<-2", -5),
        ("x ≤ 4", 1),
        ("inside(r, disc)", 2),
        ("outside(r, disc)", -2),
        ("inside(r, room)", 0.5),
    ],
)
def test_a_predicate_has_its_margin_as_robustness(text, expected):
    assert value_of(parse_formula(text, WORLD).term) == expected


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("not p and q", "(not p) and q"),
        ("always p until q", "(always p) until q"),
        ("p until q and s", "(p until q) and s"),
        ("p until q until s", "p until (q until s)"),
        ("p or q and s", "p or (q and s)"),
        ("p or q implies s", "(p or q) implies s"),
        ("p -> q -> s", "not p or (not q or s)"),
        ("always x > 1 and q", "(always (x > 1)) and q"),
        (
            "G[0:2] !p & F q | p U[1,inf] s",
            "always[0,2] not p and eventually q or p until[1,inf] s",
        ),
        ("p && q || s", "p and q or s"),
        ("ALWAYS [ 0 , 1e1 ] p And NOT q OR True", "always[0,10] p and not q or true"),
        ("always[0,Inf] p", "always p"),
        ("1 < x <= 4", "1 < x and x <= 4"),
        ("G -x > 0", "always (-x > 0)"),
        ("G F(p)", "always eventually p"),
        ("p and q", "a > 0 and b > 0"),
    ],
)
def test_precedence_and_spellings(text, meaning):
    assert parse_formula(text, WORLD) == parse_formula(meaning, WORLD)


@pytest.mark.parametrize(
    "text",
    [
        *("G > 1", "G ≤ 1", "1 < G", "G - 1 > 0", "F-1 > 0", "F * 2 > U", "F + U > G", "(G) > 1"),
        *("abs(G) < max(F, U)", "U > 0 until U < 1", "always G > F", "0 < G -x < 9", "G^2 > F/2"),
    ],
)
def test_variables_named_like_operators_are_read_as_variables(text):
    formula = parse_formula(text, Vocabulary([*LETTERS, "x"]))
    plain = parse_formula(re.sub("[GFU]", lambda found: found[0] + "_", text))
    assert str(formula).replace(" ", "") == str(plain).replace(" ", "").replace("_", "")
    assert parse_formula(str(formula), Vocabulary([*LETTERS, "x"])) == formula


def test_letters_can_be_operators_and_variables_in_one_formula():
    formula = parse_formula("G G > 1 U F[0,1] F < U", Vocabulary(LETTERS))
    assert str(formula) == "always (G > 1) until eventually[0,1] (F < U)"


@pytest.mark.parametrize("text", ["F -1 > 0", "G -x > 0", "x > 0 and G −x > 0"])
def test_a_letter_that_could_be_either_is_refused(text):
    with pytest.raises(InputError, match="could be the variable or the operator"):
        parse_formula(text, Vocabulary([*LETTERS, "x"]))


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("x > 1 and", 10, "ends too early"),
        ("x > 1)", 6, "unexpected ')'"),
        ("x == 1", 3, "<= or >="),
        ("x > 0,5", 6, "decimals take a point"),
        ("2x > 1", 1, "unexpected '2'"),
        ("x > 1 2", 7, "unexpected '2'"),
        ("p and always[5,2] q", 7, "[5,2] ends before it starts"),
        ("always[-1,2] q", 1, "0 or later"),
        ("always[0,nan] q", 1, "not an interval"),
        ("always[0,1_0] q", 1, "not an interval"),
        ("always[0,1,5] q", 1, "not an interval"),
        ("always[0,5m] q", 1, "not an interval"),
        ("r.z > 0", 1, "did you mean 'r."),
        ("inside(r, dsic)", 11, "did you mean 'disc'"),
        ("allways(x)", 1, "did you mean 'always'"),
        ("G - x > 0", 1, "the operator is 'G (...)'"),
        ("always x", 8, "expected a condition"),
        ("r > 1", 1, "not a point"),
        ("p + 1 > 0", 3, "cannot combine"),
        ("disc", 1, "is a region"),
        ("x / 0 > 1", 3, "division by zero"),
        ("x > 1e999", 5, "not a finite number"),
        ("x > sqrt(-1)", 5, "not a finite number"),
        ("abs(a, b) > 1", 1, "takes 1 argument"),
        ("dist(r, [1, 2, 3, 4]) > 1", 9, "2 or 3 coordinates"),
    ],
)
def test_a_mistake_is_named_with_its_column(text, column, cause):
    with pytest.raises(InputError) as caught:
        parse_formula(text, WORLD)
    message, shown, pointer = str(caught.value).split("\n")
    assert message.startswith(f"column {column}: ") and cause in message
    assert shown[len(pointer) - 1 :] == text[column - 1 :]


@pytest.mark.parametrize("stray", "#$%?@\\`'\";{}=°§\0\u200b")
def test_no_character_is_dropped_silently(stray):
    text = "always[0,2] (x >= 1.5 or p)"
    for position in range(len(text) + 1):
        with pytest.raises(InputError):
            parse_formula(text[:position] + stray + text[position:], WORLD)


ATOMS = ["x >= - 2", "a/b < c^2", "outside(r, room)", "dist(r, [1, 2]) <= 1", "true"]


@settings(max_examples=200)
@given(formulas([parse_formula(text, WORLD) for text in ATOMS], intervals(unit=0.1)))
def test_a_printed_formula_parses_back(formula):
    assert parse_formula(str(formula), WORLD) == formula


def test_formulas_compose_in_python():
    p, q, s = WORLD.parts.values()
    composed = (p.always(0, 2) & ~q & s | p.until(q, 1, 3)).implies(s.eventually())
    text = "always[0,2] p and not q and s or p until[1,3] q implies eventually s"
    assert composed == parse_formula(text, WORLD)
    assert functools.reduce(operator.and_, [p] * 2000).depth == 2
    for wrong in (lambda: p and q, lambda: p & True):
        with pytest.raises(TypeError):
            wrong()


PIECES = [*"()[],:-+*/^<>=!&|. \n0159eGFUxrpé≤", "always", " until", "inf", "1e308", "dist(", "->"]
PIECES += [*"~_{}□'\"HOS", " once ", " since ", " xor ", "==", " for ", " in ", "all(", "ms", "[t]"]
SEEDS = [
    "always[0,2] (x >= -1.5 or not inside(r, disc)) until[1:inf] eventually p",
    "G (dist((r + [1, 2])/2, r) <= max(a^2, sqrt(b), 1e-3) -> F[0,1] 1 < x/c < 4)",
]


def test_mutated_formulas_give_a_formula_or_our_error():
    random, accepted = np.random.default_rng(0), 0
    for trial in range(4000):
        text = SEEDS[trial % 2]
        for _ in range(random.integers(1, 4)):
            at, piece = random.integers(len(text) + 1), PIECES[random.integers(len(PIECES))]
            text = text[:at] + piece * random.integers(2) + text[at + random.integers(4) :]
        try:
            formula = parse_formula(text, WORLD)
        except InputError:
            continue
        accepted += 1
        assert parse_formula(str(formula), WORLD) == formula
    assert 100 < accepted < 3000


@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_text_gives_a_formula_or_our_error(text):
    try:
        formula = parse_formula(text)
    except InputError as error:
        assert str(error)
    else:
        assert parse_formula(str(formula)) == formula


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "p" + ")" * 5000,
        "not " * 5000 + "p",
        "p -> " * 5000 + "p",
        "-" * 5000 + "x > 0",
        "x" + "^x" * 5000 + " > 0",
        "p or " * limits.FORMULA_CHARACTERS + "p",
    ],
    ids=["brackets", "not", "implies", "signs", "powers", "length"],
)
def test_formulas_past_the_limits_are_refused(text):
    with pytest.raises(InputError, match="limit"):
        parse_formula(text, WORLD)


@pytest.mark.slow
def test_a_damaged_cache_of_the_grammar_is_made_again(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("STL_PI2_CACHE", str(tmp_path))
    build, cached = grammar._lark.__wrapped__, tmp_path / "grammar"
    tree = build().parse(SEEDS[0])
    whole = cached.read_bytes()
    assert build().parse(SEEDS[0]) == tree
    cached.write_bytes(whole[: len(whole) // 2])
    assert build().parse(SEEDS[0]) == tree and len(cached.read_bytes()) > 0.9 * len(whole)
    assert capfd.readouterr().err == ""


def test_formulas_within_the_limits_work():
    deep = parse_formula("not " * (limits.FORMULA_DEPTH - 2) + "p", WORLD)
    assert parse_formula(str(deep).replace("(a > 0)", "p"), WORLD) == deep
    assert value_of(parse_term("+".join(["x"] * 5000), WORLD)) == 15000
