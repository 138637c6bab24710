import concurrent.futures
import contextlib
import gc
import threading
import weakref

import numpy as np
import pytest
from simulation.simulation_cases import (
    MIXED,
    SINGLE,
    disturbances,
    random_policy,
    scenario_of,
    wide_scenario,
)

from stl_pi2.guide.equations import equations_of
from stl_pi2.logic.terms import OPERATIONS, in_order
from stl_pi2.scenario.loading import load_scenario
from stl_pi2.scenario.settings import GUIDES
from stl_pi2.simulation.compiled import CompiledEngine
from stl_pi2.simulation.engine import NumpyEngine

PARTS = ("states", "inputs", "predicates")


@pytest.fixture(scope="module")
def mixed():
    return scenario_of(MIXED)


def assert_agree(scenario, policy, count, offsets, noise, tolerance=1e-9):
    compiled, reference = (
        engine(scenario.problem, scenario.plant).roll_out(policy, count, offsets, noise)
        for engine in (CompiledEngine, NumpyEngine)
    )
    assert np.isfinite(reference.states).all()
    for part in PARTS:
        np.testing.assert_allclose(
            getattr(compiled, part), getattr(reference, part), rtol=0, atol=tolerance
        )


def test_the_scenarios_use_every_operation(mixed):
    roots = []
    for scenario in (mixed, wide_scenario()):
        terms = equations_of(scenario.problem)
        roots += [*terms.predicates, *terms.stages[0].directions, *terms.rates]
        roots += scenario.plant.drift
    assert {term.op for term in in_order(roots)} >= set(OPERATIONS)


@pytest.mark.parametrize("count", [3, 21])
def test_time_space_bodies_maps_and_own_models(count):
    scenario = wide_scenario()
    policy = random_policy(scenario, tracking_gain=2.0, strength=0.7)
    assert_agree(scenario, policy, count, *disturbances(scenario.problem, count))


def test_acceleration_limits_bound_each_change_of_the_inputs():
    scenario = wide_scenario()
    problem, policy = scenario.problem, random_policy(scenario)
    engine = NumpyEngine(problem, scenario.plant)
    inputs = engine.roll_out(policy, 5, *disturbances(problem, 5)).inputs
    changes = np.diff(inputs, axis=0, prepend=0) / problem.dt
    assert np.abs(changes[:, 0]).max() == pytest.approx(3)
    assert np.abs(changes[:, 1]).max() > 8  # the turn rate has no such limit
    assert np.linalg.norm(changes[:, 2:5], axis=1).max() == pytest.approx(8)


@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.parametrize("tracking_gain", [0.0, 2.0])
def test_all_models_under_each_guide(mixed, guide, tracking_gain):
    policy = random_policy(mixed, guide, tracking_gain, strength=0.7)
    assert_agree(mixed, policy, 21, *disturbances(mixed.problem, 21))


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 15, 17, 33, 70])
def test_batches_that_do_not_fill_a_vector(mixed, count):
    assert_agree(mixed, random_policy(mixed), count, *disturbances(mixed.problem, count))


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("given", [(True, False), (False, True), (False, False)])
def test_without_offsets_or_noise(mixed, given, count):
    arrays = [
        a if on else None for a, on in zip(disturbances(mixed.problem, count), given, strict=True)
    ]
    assert_agree(mixed, random_policy(mixed), count, *arrays)


def test_the_scenario_of_the_paper():
    scenario = load_scenario("complex", {"dt": 0.25})
    assert_agree(scenario, random_policy(scenario), 9, *disturbances(scenario.problem, 9))


def test_a_task_without_predicates():
    scenario = scenario_of(SINGLE, task="true")
    assert_agree(scenario, random_policy(scenario), 3, *disturbances(scenario.problem, 3))


def test_sine_and_cosine_are_exact_to_rounding_at_any_angle():
    scenario = scenario_of(SINGLE, horizon=1, dt=1, task="sin(robot.x) > 0 or cos(robot.x) > 0")
    sizes = np.concatenate([np.geomspace(1e-3, 1e18, 1500), np.arange(500) * np.pi / 4])
    noise = np.zeros((1, 2, 4000))
    noise[0, 0] = np.concatenate([sizes, -sizes]) - 1
    policy = random_policy(scenario, "none")
    policy.feedforward[:] = 0
    out = CompiledEngine(scenario.problem, scenario.plant).roll_out(policy, 4000, None, noise)
    angles = out.states[1, 0]
    np.testing.assert_allclose(
        out.predicates[1], [np.sin(angles), np.cos(angles)], rtol=0, atol=1e-15
    )


@pytest.mark.parametrize("count", [17, 50, 100])
def test_results_do_not_depend_on_the_threads(mixed, monkeypatch, count):
    engine, policy = CompiledEngine(mixed.problem, mixed.plant), random_policy(mixed, "improved", 1)
    results = []
    for threads in ("1", "2", "3", "64"):
        monkeypatch.setenv("STL_PI2_THREADS", threads)
        results.append(engine.roll_out(policy, count, *disturbances(mixed.problem, count)))
    for result in results[1:]:
        for part in PARTS:
            np.testing.assert_array_equal(getattr(result, part), getattr(results[0], part))


def test_a_thread_that_ctrl_c_leaves_behind_keeps_its_arrays(mixed, monkeypatch):
    engine, policy = CompiledEngine(mixed.problem, mixed.plant), random_policy(mixed)
    given, released = list(disturbances(mixed.problem, 32)), threading.Event()
    noise = weakref.ref(given[1])

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setenv("STL_PI2_THREADS", "2")
    monkeypatch.setattr(
        engine, "_kernel_for", lambda _: lambda job, at, end: at and released.wait(60)
    )
    monkeypatch.setattr(concurrent.futures.Future, "result", interrupted)
    monkeypatch.setattr(concurrent.futures.ThreadPoolExecutor, "shutdown", interrupted)
    with contextlib.suppress(KeyboardInterrupt):
        engine.roll_out(policy, 32, *given)
    given.clear()
    gc.collect()
    kept = noise() is not None
    released.set()
    assert kept


def test_an_episode_does_not_depend_on_its_neighbours(mixed):
    engine, policy = CompiledEngine(mixed.problem, mixed.plant), random_policy(mixed)
    offsets, noise = disturbances(mixed.problem, 11)
    noise[3, :, 4] = np.nan
    together = engine.roll_out(policy, 11, offsets, noise)
    for episode in range(11):
        alone = engine.roll_out(policy, 1, offsets[..., [episode]], noise[..., [episode]])
        np.testing.assert_array_equal(alone.states[..., 0], together.states[..., episode])


def test_arrays_of_the_wrong_size_never_reach_the_kernel(mixed):
    offsets, _ = disturbances(mixed.problem, 4)
    with pytest.raises(ValueError):
        CompiledEngine(mixed.problem, mixed.plant).roll_out(random_policy(mixed), 5, offsets, None)


@pytest.mark.parametrize("kind", [NumpyEngine, CompiledEngine])
def test_stepping_gives_the_inputs_of_a_whole_episode(kind):
    scenario = wide_scenario()
    engine, policy = (
        kind(scenario.problem, scenario.plant),
        random_policy(scenario, "improved", 2.0),
    )
    offsets, noise = disturbances(scenario.problem, 1)
    whole, act = engine.roll_out(policy, 1, offsets, noise), engine.stepper(policy, offsets[..., 0])
    stepped = [act(step, state).copy() for step, state in enumerate(whole.states[:-1, :, 0])]
    assert np.array(stepped) == pytest.approx(whole.inputs[..., 0])
