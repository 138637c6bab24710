"""Each mistake gets one message with its file and place; hard cases get an honest verdict."""

import tracemalloc

import numpy as np
import pytest
from sample_scenario import TEXT, changed

from stl_pi2 import learn, limits
from stl_pi2.cli.main import main
from stl_pi2.errors import InputError
from stl_pi2.scenario.loading import parse_scenario


@pytest.fixture
def check(tmp_path, capsys, caplog):
    def run(text, *options):
        (tmp_path / "task.yaml").write_text(text, encoding="utf-8")
        status = main(["check", str(tmp_path / "task.yaml"), *options])
        out, err = capsys.readouterr()
        return status, out, err + caplog.text

    return run


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("horizon", "horizn", 3, "did you mean 'horizon'"),
        ("max_turn_rate", "max_turnrate", 11, "did you mean 'max_turn_rate'"),
        ("dt: 0.1", "dt: 0.1\ndt: 0.2", 5, "given twice"),
        ("dt: 0.1", "dt: 0.1\nDT: 0.2", 5, "given twice"),
        ("  rover:", "  drone:", 7, "given twice"),
        ("    max_turn_rate: 5.0\n", "", 7, "'max_turn_rate' is missing"),
        ("unicycle", "unicyle", 8, "did you mean 'unicycle'"),
        ("] home and", "] hom and", 22, "did you mean 'home'"),
        ("(rover, goal)", "(rovr, goal)", 20, "did you mean 'rover'"),
        ("(rover, goal)", "(rover, gaol)", 20, "did you mean 'goal'"),
        ("[drone, rover]", "[drone, rower]", 13, "did you mean 'rover'"),
        ("[drone, rover]", "[drone, drone]", 13, "two different robots"),
        ("drone.x^2", "drone.theta", 27, "unknown name 'drone.theta'"),
        ("home and", "home and and", 22, "column 26"),
        ("[0,2]", "[5,2]", 22, "ends before it starts"),
        ("[0,2]", "[0: 2]", 22, "put the formula in quotes"),
        ("task: ", "task: ! ", 22, "put the value in quotes"),
        ("predicate: home", "predicate: inside(rover, goal)", 26, "in quotes"),
        ('"0.15*sin(drone.y)"', "min(drone.y, 1)", 14, "in quotes"),
        ("home: inside(rover, goal)", "home: far\n  far: not home", 20, "home -> far -> home"),
        ("radius: 0.5", "radius: -0.5", 17, "greater than 0"),
        ("radius: 0.5", "radius:0.5", 17, "a colon needs a space"),
        ("[3.0, 5.0]", "[5.0, 3.0]", 18, "[low, high]"),
        ("upper: 0.5", "upper: 0.0", 29, "(γ) must be below upper (Γ), which fails at t = 2 s"),
        ("upper: 0.5", "upper: 0.5, floor: 0", 29, "floor must not be above"),
        ("home: {lower", "not home: {lower", 29, "the task does not ask for"),
        ("dt: 0.1", "dt: .nan", 4, "finite number"),
        ("[1.0, 0.5]", "[NaN, 0.5]", 6, "finite number"),
        ("max_speed: 1.5", "max_speed: .inf", 10, "finite number"),
        ("max_speed: 1.5", "max_speed: 1.5 m/s", 10, "finite number"),
        ("horizon: 2.0", "horizon: 1:30", 3, "finite number"),
        ("noise: 0.0", "noise: -1", 15, "at least 0"),
        ("dt: 0.1", "dt: 0.3", 4, "whole number of steps"),
        ("dt: 0.1", "dt: 0,1", 4, "decimals take a point"),
        ("radius: 0.5", "radius: 0,5", 17, "decimals take a point"),
        ("[1.0, 0.5]", "[1,0, 0,5]", 6, "decimals take a point"),
        ("[1.0, 0.5]", "[1.0; 0.5]", 6, "separate values with commas"),
        ("[1.0, 0.5]", "[1,0; 0]", 6, "finite number"),
        (">= 0.2", ">= 0,2", 21, "decimals take a point"),
        ("# Two robots, a wall and a goal", "Two robots", 2, "not valid YAML"),
        ("    model", "\tmodel", 8, "not tabs"),
        ("dt:", "\adt:", 4, "does not allow"),
        ("min_robustness", "---\nmin_robustness", 24, "second YAML document"),
        ("format: 1", "format: 2\nnovelty: 1", 2, "upgrade stl_pi2"),
        ("[3.5, 0.25, 3.0]", "[4, 5, 0]", 22, "start already breaks 'always outside(rover, wall)'"),
        ("always safe", "not eventually drone.x > 0", 22, "breaks 'always (drone.x <= 0)'"),
        ("  rover:", "  rover-1:", 7, "a name is"),
        ("  rover:", "  2nd:", 7, "a name is"),
        ("  rover:", "  rövér:", 7, "ROS cannot use"),
        ("  rover:", "  my__rover:", 7, "ROS cannot use"),
        ("  rover:", "  G:", 7, "keyword"),
        ("  safe:", "  drone:", 21, "a robot has this name"),
    ],
)
def test_a_mistake_gets_one_message_with_file_and_place(check, old, new, line, cause):
    status, out, err = check(changed(old, new))
    assert (status, out) == (2, "")
    assert f"task.yaml:{line}:" in err and cause in err
    assert err.count("stl-pi2:") == 1 and "Traceback" not in err


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("plant.nois=1", "did you mean 'noise'"),
        ("dt.a=1", "single value"),
        ("robots.drone.start.2=1", "no item '2'"),
        ("robots.drone.start=[1,", "not valid YAML"),
        ("dt", "KEY=VALUE"),
    ],
)
def test_a_mistaken_override_is_named(check, assignment, cause):
    status, _, err = check(TEXT, "--set", assignment)
    assert status == 2 and f"--set {assignment.partition('=')[0]}" in err and cause in err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("complx", "did you mean 'complex'"),
        ("no.yaml", "No such file"),
        ("/", "directory"),
        ("n" * 300, "no such"),
    ],
)
def test_a_missing_file_is_named(capsys, source, cause):
    assert main(["check", source]) == 2 and cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("[0,2]", "[0,2]", ""),
        ("[0,2]", "[0,3]", "past the horizon"),
        ("[0,2]", "[0.01,0.02]", "holds no sample"),
        ("always safe", "always[0,1.01] safe", "judged only from 0 to 1 s"),
        ("integrator,", "integrator, radius: 0.1,", "'rover' has no radius"),
        (">= 0.2", ">= 2.5", "cannot be met"),
        ("always safe", "(drone.x > 5 until safe)", "cannot be met"),
    ],
)
def test_check_prints_the_task_and_warns_of_what_is_unlikely(check, old, new, warning):
    status, out, err = check(changed(old, new))
    assert status == 0 and "] inside(rover, goal)\n" in out
    assert warning in err and bool(err) == bool(warning)


def with_parts(lines, task="home"):
    text = changed("predicates:\n", "predicates:\n" + "".join(f"  {line}\n" for line in lines))
    return text.replace("] home and", f"] {task} and")


def doubling(form, count):
    return ["p0: home", *(f"p{k + 1}: " + form.format(f"p{k}") for k in range(count))]


def many_robots(count):
    robot = "  r{}: {{model: integrator, start: [0, 0], max_speed: 1}}\n"
    return changed("robots:\n", "robots:\n" + "".join(map(robot.format, range(count))))


def bomb(form):
    levels = (f"a{k + 1}: &a{k + 1} " + form.format(f"*a{k}, " * 9) for k in range(12))
    return "a0: &a0 {k: v}\n" + "\n".join(levels)


def sums(count):
    return " + ".join(f"drone.x*{k + 2}" for k in range(count))


PAST_THE_LIMITS = {
    "file size": TEXT + "#" * limits.SCENARIO_BYTES,
    "alias bomb": bomb("[{}]"),
    "merge bomb": bomb("{{<<: [{}]}}"),
    "text bomb": f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 10_000}]",
    "yaml depth": "a: " + "[" * 100_000,
    "formula depth": changed("always safe", "not " * 500 + "safe"),
    "depth through parts": with_parts(doubling("not {0}", 500)),
    "size through parts": with_parts(doubling("{0} and {0}", 60)),
    "negated untils": with_parts(doubling("not ({0} until home)", 40)),
    "many large parts": with_parts(
        doubling("{0} and {0}", 12) + [f"q{k}: p12" for k in range(5000)]
    ),
    "predicates": with_parts(["p: " + " or ".join(f"drone.x>{k}" for k in range(2001))], "p"),
    "robots": many_robots(limits.ROBOTS),
    "samples": changed("dt: 0.1", "dt: 1e-9"),
    "samples x states": many_robots(40).replace("dt: 0.1", "dt: 0.0000125"),
    "samples x episodes": changed("iterations: 2", "samples: 1e6").replace("dt: 0.1", "dt: 0.01"),
    "samples x operations": changed("0.1*drone.x^2", sums(500)).replace("dt: 0.1", "dt: 0.0000125"),
}


@pytest.mark.parametrize("form", PAST_THE_LIMITS)
def test_a_scenario_past_a_limit_is_refused_before_allocating(check, form):
    tracemalloc.start()
    try:
        status, _, err = check(PAST_THE_LIMITS[form])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (
        status == 2 and "task.yaml" in err and f"{limits.ROBOTS} robots" * (form == "robots") in err
    )
    assert "limit" in err or form == "robots"
    assert peak < 40e6


def test_an_alias_of_itself_is_refused():
    with pytest.raises(InputError, match="no finished anchor"):
        parse_scenario("a: &a [*a]")


def test_a_long_chain_of_later_parts_loads():
    names = [f"q{k}" for k in range(500)]
    lines = ["all: " + " or ".join(names), *(f"{name}: home" for name in names)]
    assert len(parse_scenario(with_parts(lines, "all")).problem.parts["all"].parts) == 500


HARD = """
horizon: 2
dt: 0.1
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
regions: {here: {circle: {center: [0, 0], radius: 0.5}}}
task: eventually r.x >= 1
learning: {iterations: 3, samples: 16, routes: 2, searches: 1}
"""
HARD_CASES = {
    "diverging plant": ({"plant.drift.r": ["exp(50 + r.x^2)", 0]}, False),
    "singular plant": ({"plant.drift.r": ["1/r.x", 0]}, False),
    "staying at a centre": ({"task": "always inside(r, here)"}, True),
    "leaving a centre": ({"task": "eventually outside(r, here)"}, None),
    "infinite gradient": ({"task": "eventually abs(r.x)^0.3 >= 0.5"}, None),
    "infinite predicate": ({"task": "always 1/dist(r, [0, 0]) >= 1"}, None),
    "predicate that is no number": ({"task": "eventually sqrt(r.x - 50) >= 1"}, False),
    "zero exploration": (
        {f"learning.{key}": [0.01, 0] for key in ("covariance", "min_covariance", "exploration")},
        None,
    ),
}


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_give_a_finite_policy_and_a_true_verdict(case, method):
    overrides, expected = HARD_CASES[case]
    run = learn(parse_scenario(HARD, overrides=overrides), method=method, engine="numpy")
    problem, states = run.scenario.problem, run.verdict.states
    assert all(np.isfinite(values).all() for values in run.policy.to_arrays().values())
    assert np.isfinite(run.policy(0.0, problem.start)).all()
    holds = problem.signals(problem.task, states).robustness(problem.task) >= 0
    assert run.satisfied == (holds and np.isfinite(states).all())
    assert expected in (None, run.satisfied)
    if case == "zero exploration":
        assert run.robustness > -0.5
