"""Learns on a crane that MuJoCo simulates: python examples/mujoco_crane.py [RUN_FOLDER].

It needs the extra `mujoco`. The scenario beside this file has only a rough model of the crane.
"""

from __future__ import annotations

import sys
from pathlib import Path

import mujoco
import numpy as np

import stl_pi2

SCENARIO = Path(__file__).with_suffix(".yaml")


class Crane:
    """The joints' positions and then their speeds are the scenario's states, in its order."""

    def __init__(self, scenario: stl_pi2.Scenario) -> None:
        self._model = mujoco.MjModel.from_xml_path(str(SCENARIO.with_suffix(".xml")))
        self._data = mujoco.MjData(self._model)
        self._start = scenario.problem.start
        self._substeps = round(scenario.problem.dt / self._model.opt.timestep)

    def reset(self, seed: int) -> np.ndarray:
        mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:], self._data.qvel[:] = np.split(self._start, 2)
        return self._state()

    def step(self, inputs: np.ndarray) -> np.ndarray:
        self._data.ctrl[:] = inputs
        mujoco.mj_step(self._model, self._data, self._substeps)
        return self._state()

    def _state(self) -> np.ndarray:
        return np.concatenate([self._data.qpos, self._data.qvel])


def main() -> int:
    scenario = stl_pi2.load_scenario(SCENARIO)
    out = sys.argv[1] if len(sys.argv) > 1 else None
    run = stl_pi2.learn(scenario, plant=Crane(scenario), out=out)
    print(run)
    return 0 if run.satisfied else 1


if __name__ == "__main__":
    sys.exit(main())
