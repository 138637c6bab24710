import json
import signal
from pathlib import Path

import pytest
from ros_stage import Probe, wait_until

from stl_pi2.monitor.monitoring import score_trace

RULES = {
    "apart": "always abs(/fast.point.x - /slow.point.x) <= 9",
    "latched": 'always (/mode.data == "work" and /slow.point.x >= -9)',
    "response": "always (/fast.point.x >= 1 -> eventually[0.03,0.1] /slow.point.x >= 0.5)",
    "hold": "always (/slow.point.x >= 1 -> always[0,0.05] /fast.point.x <= 9)",
    "jerk": "always (/fast.point.x >= 1 -> once[0.04,0.04] /fast.point.x >= -0.5)",
}
OK, ERROR, STALE = 0, 2, 3


@pytest.mark.slow
def test_live_rules_agree_with_the_bag_of_the_same_run(stage):
    pytest.importorskip("rosbags")
    bag, rules = stage.folder / "bag", stage.folder / "rules.yaml"
    rules.write_text(json.dumps(RULES))
    talker = stage.start(Path(__file__).with_name("ros_talker.py"), bag, kind=Probe)
    monitor = stage.cli("monitor", rules, "--live", "--json")

    def statuses(rule):
        return [(event["level"], event["text"]) for event in talker.events(f"/monitor/{rule}")]

    wait_until(lambda: (bag / "metadata.yaml").exists(), "the run's end")
    wait_until(lambda: statuses("apart")[-1] == (STALE, "/fast has fallen silent"), "the silence")
    monitor.process.send_signal(signal.SIGINT)
    assert monitor.finish() == 1
    events = [json.loads(line) for line in monitor.output.splitlines() if line.startswith("{")]
    verdicts = {event["rule"]: event for event in events if event["event"] == "verdict"}
    broken = {event["rule"] for event in events if event["event"] == "breach"}
    for name, formula in RULES.items():
        score, live = score_trace(formula, bag), verdicts[name]
        assert (live["low"], live["high"]) == (score.robustness, score.robustness), name
        assert live["satisfied"] == score.satisfied == (name not in broken)
        assert (ERROR in dict(statuses(name))) == (name in broken)
        assert OK in dict(statuses(name))
    assert broken == {"response", "jerk"}


@pytest.mark.slow
def test_the_node_ends_by_itself_with_its_verdict(stage):
    pytest.importorskip("rosbags")
    stage.start(Path(__file__).with_name("ros_talker.py"), stage.folder / "bag")
    monitor = stage.node("monitor", rules="eventually[0,100] /slow.point.x <= 0.25")
    assert monitor.finish() == 0
    assert "formula: it holds, whatever follows" in monitor.output
    assert "robustness from 0.25 to inf" in monitor.output
