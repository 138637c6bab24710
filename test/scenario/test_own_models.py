"""Reading `models`, and the scales that follow from a model and its task."""

import subprocess
import sys

import numpy as np
import pytest

from stl_pi2 import load_scenario
from stl_pi2.cli.main import main
from stl_pi2.errors import InputError
from stl_pi2.logic import printing
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.scales import scales_of
from stl_pi2.simulation.kernel_terms import KernelTerms
from stl_pi2.simulation.source import specialised_source

CRANE = """\
horizon: 6
dt: 0.05
models:
  crane:
    states: [x, v, swing, rate]
    inputs: {push: [-2, 3]}
    where: {g: 9.81, fall: g*sin(swing)}
    rates: [v, push, rate, -fall - push*cos(swing)]
robots:
  hoist: {model: crane, start: [0, 0, 0, 0]}
task: always[5, 6] (abs(hoist.x - 2) <= 0.1 and abs(hoist.swing) <= 0.05)
"""
RATES = "[v, push, rate, -fall - push*cos(swing)]"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("push*cos", "pusch*cos", 8, "did you mean 'push'"),
        ("[v, push,", "[hoist.v, push,", 8, "unknown name 'hoist.v'"),
        (RATES, "[v, push, rate]", 8, "the state 'rate' has no rate"),
        (RATES, "{x: v, v: push, rate: 0}", 8, "the state 'swing' has no rate"),
        (RATES, "{x: v, v: push, swng: rate, rate: 0}", 8, "did you mean 'swing'"),
        (RATES, "[v, push, rate, 0, 0]", 8, "expected a list of 4, found 5"),
        ("[-2, 3]", "[3, -2]", 6, "3 is not below -2"),
        ("[-2, 3]", "0", 6, "greater than 0"),
        ("swing, rate]", "swing, x]", 5, "'x' is named twice"),
        ("{push:", "{v:", 6, "'v' is named twice"),
        ("{g: 9.81,", "{x: 1, g: 9.81,", 7, "'x' is named twice"),
        ("{g: 9.81,", "{g: fall,", 7, "uses 'fall', which must be defined above it"),
        ("{push: [-2, 3]}", "{}", 4, "at least one state and one input"),
        ("    where", "    weights: {pull: 1}\n    where", 7, "unknown input 'pull'"),
        ("    where", "    weights: [-1]\n    where", 7, "at least 0"),
        ("[v, push,", "[v, push/v,", 10, "rate of 'v' is not a finite number at this start"),
        ("model: crane", "model: crame", 10, "did you mean 'crane'"),
        ("[0, 0, 0, 0]", "[0, 0]", 10, "expected a list of 4"),
        ("0]}", "0], radius: 1}", 10, "a radius needs a position"),
        ("task:", "plant: {noise: {hoist: {w: 1}}}\ntask:", 11, "unknown state 'w'"),
        ("g*sin(swing)", "max(g, swing)", 7, "formula that has commas or brackets in quotes"),
        ("[x, v,", '["x); abort(", v,', 5, "a name is a letter followed by"),
    ],
)
def test_a_mistake_gets_one_message_with_its_line(old, new, line, cause):
    assert old in CRANE
    with pytest.raises(InputError) as caught:
        parse_scenario(CRANE.replace(old, new), "crane.yaml")
    assert str(caught.value).startswith(f"crane.yaml:{line}:") and cause in str(caught.value)


def test_rates_may_be_given_by_name_in_any_order():
    named = "{rate: -fall - push*cos(swing), x: v, swing: rate, v: push}"
    listed, mapped = (parse_scenario(text) for text in (CRANE, CRANE.replace(RATES, named)))
    assert listed.problem.robots == mapped.problem.robots


def test_the_letters_of_operators_may_name_a_force():
    text = CRANE.replace("push", "F").replace("g: 9.81, fall: g*sin(swing)", "G: 9.81, U: G*x")
    problem = parse_scenario(text.replace("-fall", "U") + "  and always hoist.F <= 1").problem
    rates = problem.robots[0].dynamics.rates_at(np.array([1.0, 0, 0, 0]), np.array([2.0]), 0.0)
    assert problem.input_names == ["hoist.F"] and rates == pytest.approx([0, 2, 0, 7.81])


def test_check_describes_a_model_that_has_a_built_in_name(tmp_path, capsys):
    (tmp_path / "own.yaml").write_text(CRANE.replace("crane", "unicycle"))
    assert main(["check", str(tmp_path / "own.yaml")]) == 0
    assert "input push in [-2, 3]" in capsys.readouterr().out


def test_a_plain_scenario_loads_no_code_for_maps_or_own_models():
    script = (
        "import sys, stl_pi2; from stl_pi2.scenario.scales import scales_of; "
        "scales_of(stl_pi2.load_scenario('complex').problem); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unused = {f"stl_pi2.scenario.{name}" for name in ("maps", "models", "sizes", "robots.dynamics")}
    assert "stl_pi2.scenario.loading" in loaded and not unused & set(loaded)


def test_no_name_of_the_users_reaches_generated_code(monkeypatch):
    sources = []

    def recorded(source, scope):
        sources.append(source)
        exec(source, scope)

    monkeypatch.setattr(printing, "exec", recorded, raising=False)
    text = CRANE
    for name in ("crane", "hoist", "swing", "push", "fall"):
        text = text.replace(name, f"telltale{name}")
    scenario = parse_scenario(text)
    sources.append(specialised_source(KernelTerms(scenario.problem, scenario.plant)))
    assert len(sources) > 3 and not any("telltale" in source for source in sources)


def test_scales_follow_a_change_of_units():
    in_millimetres = {
        "models.crane.inputs.push": [-2e6, 3e6],
        "models.crane.rates": ["v", "push/1000", "rate", "-fall - push/1e6*cos(swing)"],
        "task": "always[5, 6] (abs(hoist.x - 2000) <= 100 and abs(hoist.swing) <= 0.05)",
    }
    plain, other = (
        scales_of(parse_scenario(CRANE, overrides=o).problem) for o in ({}, in_millimetres)
    )
    assert other.states == pytest.approx(plain.states * [1e3, 1e3, 1, 1])
    assert other.inputs == pytest.approx(plain.inputs * 1e6)
    assert 1 < plain.states[0] < 4


@pytest.mark.parametrize("limit", [1e3, 1e6])
def test_wide_limits_on_the_steering_do_not_shrink_the_throttle(limit):
    def throttle(limit):
        car = {
            "models.crane": {
                "states": ["x", "y", "heading", "v"],
                "inputs": {"throttle": limit, "steer": limit},
                "rates": ["v*cos(heading)", "v*sin(heading)", "v*steer", "throttle - v"],
            },
            "task": "eventually dist(hoist, [4, 0]) <= 0.2",
        }
        return scales_of(parse_scenario(CRANE, overrides=car).problem).inputs[0]

    assert 0.5 < throttle(limit) / throttle(5) < 2


def test_a_thrust_that_hovers_is_not_sized_by_wide_limits():
    limits = {"thrust": [0, 2e4], "roll_torque": 2e4, "pitch_torque": 2e4, "yaw_torque": 5e3}
    given, wide = (
        scales_of(load_scenario("quadrotor", overrides).problem).inputs[0]
        for overrides in ({}, {"models.quadrotor.inputs": limits})
    )
    assert wide == pytest.approx(given, rel=0.2)


def test_the_trim_holds_the_start():
    assert scales_of(load_scenario("quadrotor").problem).trim == pytest.approx([9.81, 0, 0, 0])
    squared = {"models.crane.inputs.push": [0, 3], "models.crane.rates": ["v", "push^2 - 4", 0, 0]}
    assert scales_of(parse_scenario(CRANE, overrides=squared).problem).trim == pytest.approx([2])


def test_a_state_that_nothing_moves_still_has_a_scale():
    still = {"models.crane.rates": [0, 0, 0, 0], "task": "true"}
    scales = scales_of(parse_scenario(CRANE, overrides=still).problem)
    sizes = np.concatenate([scales.states, scales.inputs])
    assert np.isfinite(sizes).all() and (sizes > 0).all()
