"""The folder of one episode that was driven over cmd_vel and odom."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import RESULT, SCENARIO, TRAJECTORY, verdict_summary
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import Scenario


def save_driven(
    folder: RunFolder, scenario: Scenario, states: Array, inputs: Array, stopped: str = ""
) -> Verdict:
    """Write the episode and its measured verdict. `stopped` says why it was cut short."""
    verdict = Verdict.of(scenario.problem, states, inputs)
    summary = verdict_summary(verdict) | {"episodes": 1, "scenario": scenario.name, "driven": True}
    if stopped:
        summary.update(satisfied=False, stopped=stopped, cost=None, robustness=None, clauses=[])
    lines = formats.trajectory_text(scenario.problem, states, inputs).splitlines(keepends=True)
    folder.write(SCENARIO, scenario.text)
    folder.write(TRAJECTORY, "".join(lines[: 1 + np.isfinite(states).all(axis=1).sum()]))
    folder.write(RESULT, formats.json_text(summary))
    return verdict
