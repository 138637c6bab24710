"""A scenario's optimal control problem for IPOPT, with the true drift; states are variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from benchmarks.witnesses import Witnesses
from stl_pi2.arrays import Array
from stl_pi2.guide.stepping import Stepping
from stl_pi2.logic.terms import TIME, Term, in_order, total, variable
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.scales import scales_of

Trajectory = tuple[Array, Array]  # states (samples, states) and inputs (steps, inputs)

_OPERATIONS: dict[str, Any] = {
    "add": casadi.plus,
    "sub": casadi.minus,
    "mul": casadi.times,
    "div": casadi.rdivide,
    "neg": lambda a: -a,
    "pow": casadi.power,
    "abs": casadi.fabs,
    "sqrt": lambda a: casadi.sqrt(a + 1e-20),  # a finite slope at a circle's centre
    "exp": casadi.exp,
    "log": casadi.log,
    "sin": casadi.sin,
    "cos": casadi.cos,
    "tan": casadi.tan,
    "tanh": casadi.tanh,
    "asin": casadi.asin,
    "acos": casadi.acos,
    "atan": casadi.atan,
    "atan2": casadi.atan2,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "reciprocal": lambda a: casadi.if_else(a == 0, 0, 1 / a),
    "select": lambda test, a, b: casadi.if_else(test >= 0, a, b),
}
_OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.constr_viol_tol": 1e-9,
    "ipopt.nlp_scaling_method": "none",
}
_NEAR = {
    "ipopt.mu_init": 1e-5,
    "ipopt.bound_push": 1e-4,
    "ipopt.bound_frac": 1e-4,
    "ipopt.bound_mult_init_method": "mu-based",
}
_MODES: dict[str, dict[str, Any]] = {
    "cold": {"ipopt.mu_strategy": "adaptive", "ipopt.max_iter": 200},
    "warm": _NEAR | {"ipopt.max_iter": 100},
    "stretch": _NEAR | {"ipopt.max_iter": 50, "ipopt.tol": 1e-5},
}
_SAFETY = 1e-6  # of a term's range: the solver's tolerance must not cost the verdict
_ROUNDING = 1e-9  # of a state's scale, in one step
_PENALTY = 100.0  # on a constraint's shortfall, so that a wrong choice of witnesses has a solution
_STRETCH_LIMITS = (0.4, 2.5)
_STRETCH_ROUGHNESS = 0.003


def translate(terms: Sequence[Term], names: Sequence[str]) -> casadi.Function:
    """Return terms as a CasADi function of one vector of variables."""
    vector = casadi.SX.sym("x", len(names))
    values: dict[Term, Any] = {variable(name): vector[index] for index, name in enumerate(names)}
    for node in in_order(terms):
        if node.op == "constant":
            values[node] = casadi.SX(node.value)
        elif node.args:
            values[node] = _OPERATIONS[node.op](*(values[arg] for arg in node.args))
    return casadi.Function("terms", [vector], [casadi.vertcat(*(values[t] for t in terms))])


class Transcription:
    """Variables and constraints are scaled to about 1. `work` counts what the solves have cost."""

    def __init__(self, scenario: Scenario) -> None:
        problem = self._problem = scenario.problem
        self._scales = scales_of(problem)
        self.work = 0
        rates, limited, loads = [], [], []
        for robot in problem.robots:
            inputs = [variable(name) for name in robot.input_names]
            rates += robot.rates(inputs)
            limited += robot.limited(inputs)
            loads += [  # the others are the bounds of single inputs
                (load.args[0] if load.op == "sqrt" else load * load) / robot.input_limits[i] ** 2
                for load, i in robot.input_loads(inputs)
                if len(load.variables) > 1
            ]
        rates = [known + drift for known, drift in zip(rates, scenario.plant.drift, strict=True)]
        energy = total(
            float(weight) * variable(name) * variable(name)
            for weight, name in zip(problem.energy_weights, problem.input_names, strict=True)
        )
        names = self._names = [*problem.state_names, *problem.input_names, TIME.name]
        self._rates = translate(Stepping(problem, scenario.plant.drift).mean_terms(rates), names)
        self._cost_rate = translate([energy + problem.cost.running], names)
        self._loads = translate(loads, problem.input_names) if loads else None
        self._limited = translate(limited, problem.input_names)
        self._typical_inputs = self._scales.inputs
        self._terms: dict[Term, casadi.Function] = {}

    def simulate(self, inputs: Array) -> Trajectory:
        """Run inputs through their limits and the plant's steps."""
        problem = self._problem
        inputs = np.array(self._limited(inputs.T)).T
        x, u = casadi.SX.sym("x", len(problem.start)), casadi.SX.sym("u", inputs.shape[1] + 1)
        step = casadi.Function("step", [x, u], [x + problem.dt * self._rates(casadi.vertcat(x, u))])
        timed = np.vstack([inputs.T, problem.grid.times[:-1]])
        later = np.array(step.mapaccum(problem.steps)(problem.start, timed)).T
        return np.vstack([problem.start, later]), inputs

    def solve(self, guess: Trajectory, witnesses: Witnesses, mode: str) -> Trajectory:
        """Minimise the cost under the witnesses' constraints.

        `mode` is "cold" for any guess, "warm" for one near a solution, or "stretch". Then the
        samples' times are variables too. That moves all events at once, and the result, put
        back on the even grid, is only a better guess.
        """
        stretch = mode == "stretch"
        problem, steps = self._problem, self._problem.steps
        program = _Program()
        low, high = np.full((2, *guess[0].shape), [[[-np.inf]], [[np.inf]]])
        low[0] = high[0] = problem.start
        states = program.variable(guess[0], low, high, self._scales.states)
        inputs = program.variable(guess[1], *problem.input_bounds.T, self._typical_inputs)
        even = np.arange(steps + 1.0)
        clock = self._stretchable_clock(program, witnesses) if stretch else casadi.DM(even).T
        seconds = problem.dt * (clock[1:] - clock[:-1])

        held = casadi.horzcat(inputs, inputs[:, -1])  # the last sample has the last step's inputs
        samples = casadi.vertcat(states, held, problem.dt * clock)
        guessed = np.array(list(problem.variables(*guess).values()))
        both = samples[:, :-1]
        moves = self._rates.map(steps)(both) * casadi.repmat(seconds, states.shape[0], 1)
        defects = casadi.diag(1 / self._scales.states) @ (states[:, 1:] - states[:, :-1] - moves)
        program.require(defects, 0, 0)
        if self._loads is not None:
            program.require(self._loads.map(steps)(inputs), -np.inf, 1)
        for term, instants in witnesses.constraints.items():
            if later := sorted(instants - {0}):
                margin = self._scaled(term).map(len(later))
                short = np.maximum(-np.array(margin(guessed[:, later])).T, 0)
                shortfall = program.variable(short, 0, np.inf, np.ones(1))
                program.require(margin(samples[:, later]) + shortfall, _SAFETY, np.inf)
                program.objective += _PENALTY * casadi.sum2(shortfall)
        cost = casadi.sum2(self._cost_rate.map(steps)(both) * seconds)
        cost += problem.cost.settling_weight * problem.dt * clock[witnesses.settled]
        program.objective += cost / self._cost_scale(guess)

        wanted = [states, inputs, clock, defects]
        (found_states, found_inputs, times, missed), work = program.solve(wanted, mode)
        self.work += work
        if not stretch and np.abs(missed).max() < _ROUNDING:
            return found_states, found_inputs  # an unstable plant would magnify even that much
        if not stretch:
            return self.simulate(found_inputs)
        return retimed((found_states, found_inputs), times[:, 0])

    def _scaled(self, term: Term) -> casadi.Function:
        if term not in self._terms:
            # A squared distance is far steeper over the whole scene than where it binds.
            size = float(self._scales.range_of([term])[0])
            size = min(size, 10 * self._scales.predicates.max(initial=0)) or size
            self._terms[term] = translate([term / size], self._names)
        return self._terms[term]

    def _cost_scale(self, guess: Trajectory) -> float:
        problem = self._problem
        unhurried = problem.horizon * problem.energy_weights @ self._typical_inputs**2
        cost = abs(float(problem.score(*guess)[0]))
        return max(cost if 0 < cost < np.inf else unhurried, 0.01 * unhurried) or 1.0

    def _stretchable_clock(self, program: _Program, witnesses: Witnesses) -> casadi.MX:
        """Return each sample's time in steps, held so that the task's windows stay the same."""
        steps = self._problem.steps
        even = np.arange(steps + 1.0)[:, None]
        low, high = np.full((2, steps + 1, 1), [[[-np.inf]], [[np.inf]]])
        low[[0, -1]] = high[[0, -1]] = even[[0, -1]]
        clock = program.variable(even, low, high, np.array([float(steps)]))
        lengths = clock[1:] - clock[:-1]
        program.require(lengths, *_STRETCH_LIMITS)
        program.objective += _STRETCH_ROUGHNESS * casadi.sumsqr(lengths - 1) / steps
        program.objective += _STRETCH_ROUGHNESS * casadi.sumsqr(lengths[1:] - lengths[:-1])
        if gaps := sorted(gap for gap in witnesses.gaps if gap[0] != gap[1]):
            starts, ends, least, most = map(list, zip(*gaps, strict=True))
            # A little room: a gap at both of its bounds leaves the solver no interior.
            program.require(clock[ends] - clock[starts], np.add(least, -1e-3), np.add(most, 1e-3))
        return clock


def retimed(trajectory: Trajectory, times: Array) -> Trajectory:
    """Move sample i to `times[i]`, in steps, and sample the result evenly again."""
    states, inputs = trajectory
    even = np.arange(len(states))
    middles = (times[1:] + times[:-1]) / 2
    return (
        np.column_stack([np.interp(even, times, column) for column in states.T]),
        np.column_stack([np.interp(even[:-1] + 0.5, middles, column) for column in inputs.T]),
    )


class _Program:
    """A nonlinear program under construction. Arrays have time first, and symbols have it last."""

    def __init__(self) -> None:
        self.objective = casadi.MX(0)
        self._symbols: dict[str, list[casadi.MX]] = {"x": [], "g": []}
        self._numbers: dict[str, list[Array]] = {k: [] for k in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variable(self, guess: Array, low: Array | float, high: Array | float, unit: Array) -> Any:
        symbol = casadi.MX.sym("v", guess.shape[1], guess.shape[0])
        self._symbols["x"].append(casadi.vec(symbol))
        for key, values in (("x0", guess), ("lbx", low), ("ubx", high)):
            self._numbers[key].append((np.broadcast_to(values, guess.shape) / unit).ravel())
        return casadi.diag(unit) @ symbol

    def require(self, values: casadi.MX, low: Array | float, high: Array | float) -> None:
        self._symbols["g"].append(casadi.vec(values))
        for key, bound in (("lbg", low), ("ubg", high)):
            self._numbers[key].append(np.broadcast_to(bound, values.numel()))

    def solve(self, wanted: list[Any], mode: str) -> tuple[list[Array], int]:
        """Return the values of `wanted`, and iterations times variables."""
        x, g = (casadi.vertcat(*self._symbols[key]) for key in "xg")
        program: Any = {"x": x, "f": self.objective, "g": g}
        solver = casadi.nlpsol("solver", "ipopt", program, _OPTIONS | _MODES[mode])
        found = solver(**{key: np.concatenate(parts) for key, parts in self._numbers.items()})["x"]
        values = casadi.Function("wanted", [x], [casadi.MX(item) for item in wanted])(found)
        return [np.array(value).T for value in values], solver.stats()["iter_count"] * x.numel()
