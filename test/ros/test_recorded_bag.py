import json
import signal
import subprocess
from pathlib import Path

import pytest
from ros_stage import wait_until

import stl_pi2
from stl_pi2.monitor.monitoring import score_trace


@pytest.mark.slow
def test_a_bag_of_a_driven_episode_scores_as_the_episode_did(stage, hop):
    pytest.importorskip("rosbags")
    bag, out = stage.folder / "bag", stage.folder / "driven"
    recorder = stage.start(Path(__file__).with_name("ros_recorder.py"), bag, stdin=subprocess.PIPE)
    simulator = stage.simulator(hop, real_time_factor=0.5, slip=0.1, lag=0.1)
    wait_until(lambda: "recording" in recorder.output, "the recorder's first odometry")
    # The robot stays silent until the recorder has found the controller too.
    simulator.process.send_signal(signal.SIGSTOP)
    try:
        drive = stage.cli("drive", hop, "--out", out, "--set", "ros.use_sim_time=true")
        wait_until(lambda: "knows the controller" in recorder.output, "the recorder's discovery")
    finally:
        simulator.process.send_signal(signal.SIGCONT)
    status = drive.finish()
    recorder.process.communicate("stop\n", timeout=120)
    episode = json.loads((out / "result.json").read_text())
    score = score_trace("task", bag, stl_pi2.load_run(hop).scenario)
    assert status in (0, 1)
    assert {clause.clause: clause.robustness for clause in score.clauses} == pytest.approx(
        {clause["clause"]: clause["robustness"] for clause in episode["clauses"]}, abs=0.01
    )
