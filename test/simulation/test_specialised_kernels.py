"""A scenario's own kernel is compiled when the work pays for it, and changes no result."""

import numpy as np
import pytest
from simulation.simulation_cases import (
    MIXED,
    SINGLE,
    disturbances,
    random_policy,
    scenario_of,
    source_of,
    wide_scenario,
)

import stl_pi2
from stl_pi2 import compiler
from stl_pi2.scenario.settings import GUIDES
from stl_pi2.simulation import compiled, source
from stl_pi2.simulation.compiled import CompiledEngine

SCENARIOS = {
    "mixed": lambda: scenario_of(MIXED),
    "wide": wide_scenario,
    "unrolled": lambda: stl_pi2.load_scenario("complex", {"dt": 0.25}),
    "no predicates": lambda: scenario_of(SINGLE, task="true"),
    "powers": lambda: scenario_of(SINGLE, task="robot.x^-1 + 2^robot.y + robot.y^3 > 0"),
}


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """The sources that get compiled, with a cache as one earlier run has left it."""
    stl_pi2.learn(scenario_of(SINGLE))
    sources, compile_ = [], compiler._compile
    shared = compiler._cache_file

    def cache_file(text, command):
        file = shared(text, command)
        return tmp_path / file.name if "#define SPECIALISED 1" in text else file

    def recorded(command, text, *others):
        sources.append(text)
        return compile_(command, text, *others)

    monkeypatch.setattr(compiler, "_cache_file", cache_file)
    monkeypatch.setattr(compiler, "_compile", recorded)
    compiled._specialisation_of.cache_clear()
    yield sources
    compiled._specialisation_of.cache_clear()


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_gives_the_bits_of_the_interpreter(name, monkeypatch):
    monkeypatch.setattr(compiled, "_BREAK_EVEN_STEPS", 0)
    monkeypatch.setattr(source, "_MOST_OPERATIONS", 10**9)
    scenario = SCENARIOS[name]()
    own, general = (CompiledEngine(scenario.problem, scenario.plant) for _ in range(2))
    general._specialisation = None
    assert own._kernel_for(0) is not general._kernel_for(0)
    for guide, count, gain in zip(
        GUIDES * 2, [21, 3, 9, 1] * 2, [2.0] * 4 + [0.0] * 4, strict=True
    ):
        given = random_policy(scenario, guide, gain, 0.7), count
        given += disturbances(scenario.problem, count)
        for ours, theirs in zip(
            *(vars(e.roll_out(*given)).values() for e in (own, general)), strict=True
        ):
            np.testing.assert_array_equal(ours, theirs)


def test_the_default_method_compiles_nothing_for_a_new_scenario(compilations):
    run = stl_pi2.learn(scenario_of(SINGLE, **{"robots.robot.max_speed": 1.1}))
    assert run.satisfied and run.engine == "compiled" and compilations == []


def test_enough_work_compiles_once_for_later_runs_too(compilations, monkeypatch):
    scenario = scenario_of(SINGLE, **{"learning.iterations": 4})
    steps = 4 * 100 * scenario.problem.steps
    monkeypatch.setattr(compiled, "_BREAK_EVEN_STEPS", 1.5 * steps)
    interpreted = stl_pi2.learn(scenario, method="paper")
    assert compilations == []
    switched = stl_pi2.learn(scenario, method="paper")
    assert compilations == [source_of(scenario)] and switched.history == interpreted.history
    compiled._specialisation_of.cache_clear()  # as in another process
    engine = CompiledEngine(scenario.problem, scenario.plant)
    assert engine._kernel_for(0) is not engine._interpreter and len(compilations) == 1


def test_a_compiler_that_fails_later_leaves_the_interpreter(compilations, monkeypatch):
    scenario = scenario_of(SINGLE)
    engine = CompiledEngine(scenario.problem, scenario.plant)
    monkeypatch.setenv("CC", "false")
    assert [engine._kernel_for(10**9) for _ in range(2)] == [engine._interpreter] * 2
    assert len(compilations) == 1
