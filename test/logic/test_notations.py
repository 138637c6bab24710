"""Other tools' notation, `for`, and the promise that no new word takes a name away."""

import itertools

import pytest

from stl_pi2.errors import InputError
from stl_pi2.logic.formula import clauses
from stl_pi2.logic.hopeless import hopeless_untils
from stl_pi2.logic.parser import Vocabulary, parse_formula, parse_term
from stl_pi2.scenario.loading import parse_scenario

FLEET = """
horizon: 2
dt: 0.5
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: integrator, start: [2, 0], max_speed: 1, radius: 0.1}
  c: {model: unicycle, start: [4, 0, 0], max_speed: 1, max_turn_rate: 1}
regions:
  goal_a: {circle: {center: [0, 3], radius: 1}}
  goal_b: {circle: {center: [2, 3], radius: 1}}
  goal_c: {circle: {center: [4, 3], radius: 1}}
predicates: {p: a.x > 0, q: b.x > 0}
task: TASK
"""
WORLD = parse_scenario(FLEET.replace("TASK", "p")).problem.vocabulary
NEW_WORDS = "once since historically ev alw iff xor all any for in zip robots sum O H S next"


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("always[0,700ms] x > 0", "always[0,0.7] x > 0"),
        ("always[1s:2min] x > 0", "always[1,120] x > 0"),
        ("always[1,5 ms] x > 0", "always[0.001,0.005] x > 0"),
        ("G_[0,5] F_{[1,2]} x > 0", "always[0,5] eventually[1,2] x > 0"),
        ("alw_[0, 5] (x[t] > 0 => ev (y[t] < 1))", "G[0,5] (x > 0 -> F y < 1)"),
        ("alw ev_[0,1] not x(t) >= 1", "always eventually[0,1] not x >= 1"),
        ("(x > 0) until_[1,2] (y > 0)", "x > 0 until[1,2] y > 0"),
        ("□[0,∞] (¬p ∨ ◇q ∧ ⊤) → p 𝒰[0,1] ⊥", "G (!p | F q & true) -> p U[0,1] false"),
        ("[] <>[0,1] ~p", "always eventually[0,1] not p"),
        ("p <-> q", "(p -> q) and (q -> p)"),
        ("p -> q iff r", "(p -> q) <=> r"),
        ("p XOR q", "p and not q or not p and q"),
        ("x ≠ 1 and x ~= 2 and x !== 3", "x != 1 and x != 2 and x != 3"),
        ("H[0,1] O p S[1,2] q", "(historically[0,1] (once (p))) since[1,2] q"),
        ("docked == false", "not docked"),
        ("'idle' != mode", 'not mode == "idle"'),
        ("2 × x =< 1", "2*x <= 1"),
    ],
)
def test_other_tools_spellings(text, meaning):
    formula = parse_formula(text)
    assert str(formula).replace("[t]", "").replace("(t)", "").replace(" × ", "*") == str(
        parse_formula(meaning)
    )
    assert formula == parse_formula(meaning) == parse_formula(str(formula))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("always (p -> next q)", "'next' is not supported; write eventually[STEP,STEP]"),
        ("X p", "'X' is not supported"),
        ("prev(x > 0)", "'prev' is not supported; write once"),
        ("rise(x > 0)", "'rise' is not supported"),
        ("p unless[0,1] q", "write (p until q) or always p"),
        ("p W q", "'W' is not supported"),
        ("pow(x, 2) > 1", "write a^b"),
        ("G(0,5] x > 0", "open intervals"),
        ("always[0,5) x > 0", "open intervals"),
        ("x[t-1] > 0", "shifted time"),
        ("|x| < 1", "abs(x)"),
        ("out = always x > 0", "leave out any 'name ='"),
        (r"\square x > 0", "LaTeX"),
        ('x + "a" > 1', "text in quotes"),
    ],
)
def test_what_is_not_supported_says_what_to_write(text, cause):
    with pytest.raises(InputError) as caught:
        parse_formula(text)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "task", ["G once p", "G historically[0,1] p", "p since q", "F a.x == 1", "G a.x != 1", "F a.x"]
)
def test_a_scenario_names_what_is_only_for_the_monitor(task):
    with pytest.raises(InputError, match="task: column .*only (for )?the monitor"):
        parse_scenario(FLEET.replace("TASK", task))


@pytest.mark.parametrize("word", NEW_WORDS.split())
def test_a_new_word_is_still_a_name(word):
    plain = parse_formula("x > 0")
    for text in ("N", "N and N or N", "always N until[0,1] N", "N U N", "G (N -> not N)", "!N & N"):
        meant = parse_formula(text, Vocabulary((), parts={"N": plain}))
        assert parse_formula(text.replace("N", word), Vocabulary((), parts={word: plain})) == meant
    for text in ("N -1 > N", "N - 1 > -N", "N /N*N < abs(N)", "N.x > 0", "N^2 >= 1 until N <N"):
        assert str(parse_formula(text.replace("N", word))) == str(parse_formula(text)).replace(
            "N", word
        )


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (
            "always all(dist(a, b) >= 0.5 for a, b in robots)",
            "always (dist(a, b) >= 0.5 and dist(a, c) >= 0.5 and dist(b, c) >= 0.5)",
        ),
        ("any(inside(r, goal_a) for r in [c, b])", "inside(c, goal_a) or inside(b, goal_a)"),
        (
            "all(F inside(r, goal_{r}) for r in robots)",
            "F inside(a, goal_a) and F inside(b, goal_b) and F inside(c, goal_c)",
        ),
        (
            "all(inside(r, g) for r, g in zip([a, b], [goal_b, goal_a]))",
            "inside(a, goal_b) and inside(b, goal_a)",
        ),
        (
            "all(dist(r, g) < 1 for r, g in zip([a, b], [[1, 2], a + c]))",
            "dist(a, [1, 2]) < 1 and dist(b, (a + c)) < 1",
        ),
        (
            "all(any(inside(r, g) for r in [a, b]) for g in [goal_c])",
            "inside(a, goal_c) or inside(b, goal_c)",
        ),
        (
            "all(clear(r, g) for r in [b] for g in regions)",
            "clear(b, goal_a) and clear(b, goal_b) and clear(b, goal_c)",
        ),
        ("all(x.x <= k for x, k in zip([a, b], [1, -2]))", "a.x <= 1 and b.x <= (-2)"),
        ("all(eventually s for s in [p, q])", "eventually p and eventually q"),
        ("all(dist(r, s) > 1 for r, s in [a])", "true"),
    ],
)
def test_for_stands_for_the_clauses_written_out(text, meaning):
    formula, meant = parse_formula(text, WORLD), parse_formula(meaning, WORLD)
    assert formula == meant and str(formula) == str(meant)


def test_for_makes_numbers_too():
    assert parse_term("sum(r.x^2 for r in robots)", WORLD) is parse_term(
        "a.x^2 + b.x^2 + c.x^2", WORLD
    )
    formula = parse_formula("all(min(dist(r, s) for s in [b, c]) > 1 for r in [a])", WORLD)
    assert formula == parse_formula("min(dist(a, b), dist(a, c)) > 1", WORLD)
    assert parse_formula(str(formula), WORLD) == formula


def test_one_line_keeps_fifty_robots_apart():
    robots = "".join(
        f"  r{k}: {{model: integrator, start: [{k}, 0], max_speed: 1}}\n" for k in range(50)
    )
    task = "always all(dist(a, b) >= 0.5 for a, b in robots)"
    problem = parse_scenario(f"horizon: 1\ndt: 0.5\nrobots:\n{robots}task: {task}").problem
    assert list(map(str, clauses(problem.task))) == [
        f"always (dist(r{i}, r{j}) >= 0.5)" for i, j in itertools.combinations(range(50), 2)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("all(inside(r, dock_{r}) for r in robots)", "unknown region 'dock_a'"),
        ("all(r.theta > 0 for r in robots)", "unknown name 'a.theta'"),
        ("all(p for r in fleet)", "expected robots, regions"),
        ("all(p for r, g in zip(robots, [goal_a]))", "equally long, not 3 and 1"),
        ("all(p for r in zip(robots, regions))", "2 lists, for 1 names"),
        ("all(p for r, r in robots)", "must differ"),
        ("abs(r.x for r in robots) > 0", "belongs inside"),
        ("all(p, q)", "write all(... for r in robots)"),
        ("all(r.x > 0 for r in robots) and r.x > 0", "unknown name 'r.x'"),
        ("goal_{r} > 0", "braces"),
        ("p" + " xor p" * 3000, "limit"),
    ],
    ids=lambda value: value[:40],
)
def test_mistakes_with_for(text, cause):
    with pytest.raises(InputError) as caught:
        parse_formula(text, WORLD)
    assert cause in str(caught.value)


def test_loops_within_loops_meet_a_limit(monkeypatch):
    monkeypatch.setattr("stl_pi2.logic.term_parser._MOST_NODES", 1000)
    with pytest.raises(InputError, match="limit"):
        parse_formula("all(p" + " for r in robots" * 30 + ")", WORLD)


@pytest.mark.parametrize(
    ("text", "hopeless"),
    [
        ("s < 0.5 until[0,1] s >= 0.5", True),
        ("always (y > 0 and 2*s <= 1) until (s/4 > 1 and y < 9)", True),
        ("not docked until docked", True),
        ("abs(s) > y until not (abs(s) - y > -1 or y > 3)", True),
        ("s < 0.6 until s >= 0.5", False),
        ("s < 0.5 until s <= 0.2", False),
        ("s < 0.5 until y >= 0.5", False),
        ("(s < 0.5 or s >= 0.5) until s >= 0.5", False),
        ("s < 0.5 until eventually s >= 0.5", False),
    ],
)
def test_an_until_whose_sides_exclude_each_other_is_found(text, hopeless):
    assert bool(hopeless_untils(parse_formula(text))) == hopeless


@pytest.mark.parametrize(
    "text", ["G[1,inf) x ⩽ 1 ⟶ F[0,2] y ≧ 0", "□_{[1,∞)} x ≦ 1 -> ◇_{[0,2]} y ⩾ 0"]
)
def test_an_endless_interval_may_be_open(text):
    assert parse_formula(text) == parse_formula("G[1,inf] x <= 1 -> F[0,2] y >= 0")


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("mode == 'idle' until mode == 'run'", True),
        ("mode == 'idle' until gear == 'run'", False),
        ("gear == 1 until gear == 2", True),
        ("gear == 1 until gear > 0", False),
    ],
)
def test_one_signal_cannot_have_two_values_at_once(text, warned):
    assert bool(hopeless_untils(parse_formula(text))) == warned
