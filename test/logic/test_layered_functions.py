import numpy as np
import pytest
from simulation.simulation_cases import wide_scenario

from stl_pi2.guide.equations import equations_of
from stl_pi2.logic import printing
from stl_pi2.logic.layers import Layered


@pytest.mark.parametrize("shape", [(), (0,), (3,), (70, 40)])
def test_layers_give_the_values_of_printed_code(shape, monkeypatch):
    problem, random = wide_scenario().problem, np.random.default_rng(0)
    equations = equations_of(problem)
    terms = [*equations.predicates, *equations.stages[0].directions, *equations.rates]
    states = random.normal(1, 1, (len(problem.start), *shape))
    inputs, time = random.normal(size=(len(problem.input_names), *shape[1:])), random.random(shape)
    values = []
    for wide in (0, 10**6):
        monkeypatch.setattr(printing, "_WIDE", wide)
        function = printing.Function(terms, problem.state_names, problem.input_names)
        assert isinstance(function._evaluate, Layered) == (wide == 0)
        values.append(function(states, inputs, time=time))
    np.testing.assert_allclose(*values, rtol=1e-13)
