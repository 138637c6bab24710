"""`monitor --live` without rclpy: messages are handed to the watch as its node would."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logic.random_formulas import formulas_with_past, intervals

from stl_pi2.cli.main import main
from stl_pi2.errors import InputError, RunFault
from stl_pi2.logic.robustness import DecidedSignals
from stl_pi2.monitor.evaluation import variables_of
from stl_pi2.monitor.held import HeldRecording, HeldSignals, HeldTimes
from stl_pi2.monitor.late_signals import LateSignals
from stl_pi2.monitor.live.output import Output
from stl_pi2.monitor.live.rule import HeldRule
from stl_pi2.monitor.live.rule_files import read_rules
from stl_pi2.monitor.live.watch import LiveOptions, Watch
from stl_pi2.monitor.trace import Series
from stl_pi2.scenario.loading import load_scenario

NS = 10**9
EPOCH = 1_700_000_000
TYPES = {
    "/speed": "std_msgs/msg/Float64",
    "/call": "std_msgs/msg/Bool",
    "/mode": "std_msgs/msg/String",
    "/a": "geometry_msgs/msg/PointStamped",
    "/b": "geometry_msgs/msg/PointStamped",
    "/statuses": "diagnostic_msgs/msg/DiagnosticArray",
    "/own": "not_installed_msgs/msg/Own",
}


@settings(max_examples=100)
@given(formulas_with_past(intervals(unit=0.3)), st.integers(0, 999))
def test_a_rule_ends_at_the_robustness_that_a_bag_of_its_signals_has(formula, seed):
    random, series = np.random.default_rng(seed), []
    for name in sorted(variables_of(formula)):
        times = np.unique([0, *random.integers(0, 99, random.integers(1, 15))]) / 10
        values = random.normal(size=len(times)).round(1)
        series.append(Series(name, times, {name: 1.0 * (values > 0) if name == "flag" else values}))
    trace = HeldRecording(None, series, 0, 0.0, 10.0, 10.0).trace(variables_of(formula), formula)
    awaited = LateSignals(trace).awaited(formula)
    decided = HeldSignals.of(awaited, trace.variables, HeldTimes(trace.times)).robustness(awaited)
    offline = float(DecidedSignals.plain(decided))

    rule = HeldRule(formula, EPOCH * NS)
    messages = [
        (EPOCH * NS + round(time * NS), part.label, value)
        for part in series
        for time, value in zip(part.times, part.variables[part.label], strict=True)
    ]
    for time, name, value in sorted(messages):
        rule.take(time, {name: value})
        assert rule.verdict.low <= offline <= rule.verdict.high
    rule.advance((EPOCH + 10) * NS)
    rule.finish()
    assert rule.verdict == (offline, offline, decided > 0)


def stamp(seconds):
    return SimpleNamespace(sec=int(seconds), nanosec=round(seconds % 1 * NS))


def point(x, seconds):
    header = SimpleNamespace(stamp=stamp(seconds))
    return SimpleNamespace(header=header, point=SimpleNamespace(x=x, y=0.0, z=0.0))


class Run:
    """Times are seconds after the watch began."""

    def __init__(self, capsys, rules, types=TYPES, **options):
        pytest.importorskip("geometry_msgs")
        self.capsys, self.seconds = capsys, 0.0
        self.watch = Watch(read_rules(str(rules)), LiveOptions(**options), Output(as_json=True))
        self.has_clock = False
        self.discover(types)

    @property
    def wall(self):
        return EPOCH * NS + round(self.seconds * NS)

    def discover(self, types=TYPES):
        self.watch.discover(types, self.has_clock, self.wall)
        for pulse in self.watch.pulses.values():
            pulse.publishers = 1

    def at(self, seconds, **messages):
        self.seconds = seconds
        for topic, message in messages.items():
            whole = isinstance(message, SimpleNamespace)
            self.watch.receive(
                f"/{topic}", message if whole else SimpleNamespace(data=message), self.wall
            )
        self.watch.advance(self.wall)
        return self

    def events(self, kind):
        events = map(json.loads, self.capsys.readouterr().out.splitlines())
        return [event for event in events if event["event"] == kind]

    def status(self):
        return self.watch.statuses()[0][1:3]


def test_a_deadline_passes_with_no_message_and_each_breach_is_told_once(capsys):
    run = Run(capsys, 'always (/call.data -> eventually[0,2] /mode.data == "desk")')
    run.at(0.5, mode="dock", call=False).at(1, call=True).at(1.5, call=False).at(3.05)
    assert not run.events("breach") and run.status() == ("OK", "not broken so far")
    (breach,) = run.at(3.15).events("breach")
    assert breach["time"] == EPOCH + 1
    assert run.status()[0] == "ERROR"
    assert not run.at(9).events("breach")
    assert run.status()[0] == "WARN"
    run.at(10, call=True).at(10.1, call=False).at(11, mode="desk").at(12, mode="dock")
    assert [one["time"] for one in run.at(20, call=True).at(23).events("breach")] == [EPOCH + 20]
    assert run.watch.finish() == [False]


def test_the_shortest_breach_shows_on_diagnostics(capsys):
    run = Run(capsys, "always /speed.data <= 1")
    run.at(0.1, speed=2.0).at(0.1, speed=0.0).at(0.5)
    assert [run.status()[0], run.status()[0]] == ["ERROR", "WARN"]


def test_messages_count_in_the_order_of_their_stamps(capsys):
    def robustness(**options):
        run = Run(capsys, "always abs(/a.point.x - /b.point.x) <= 1", **options)
        for step in range(9):
            run.at(step + 0.01, a=point(step, EPOCH + step))
            run.at(step + 0.09, b=point(step, EPOCH + step))
        run.watch.finish()
        return run.events("verdict")[0]["high"]

    assert (robustness(), robustness(by_arrival=True)) == (1, 0)


def test_a_slow_topic_makes_the_monitor_wait_longer(capsys, caplog):
    run = Run(capsys, "always[3,9] abs(/a.point.x - /b.point.x) <= 1")
    for step in range(11):
        run.at(step, a=point(step, EPOCH + step)).at(step + 0.5)
        run.at(step + 0.6, b=point(step, EPOCH + step))
    assert run.events("verdict")[0]["low"] == 1
    assert caplog.text.count("came too long after its stamp") == 1


def test_simulated_time_is_that_of_the_clock_topic(capsys):
    run = Run(capsys, "eventually[0,5] /speed.data >= 1", types={})
    run.has_clock = True  # the simulator starts after the monitor
    run.discover()
    assert run.status() == ("STALE", "waiting for /clock")
    run.at(0, clock=SimpleNamespace(clock=stamp(100))).discover()
    run.at(60, clock=SimpleNamespace(clock=stamp(104)), speed=0.25)
    assert not run.watch.is_over
    with pytest.raises(RunFault, match="/clock jumped back by 104 s"):
        run.at(61, clock=SimpleNamespace(clock=stamp(0)))
    run.at(62, clock=SimpleNamespace(clock=stamp(105.2)), speed=3.0)
    assert run.watch.is_over and run.events("verdict")[0]["high"] == -0.75


def test_only_a_steady_topic_falls_silent(capsys, caplog):
    run = Run(capsys, "always (/speed.data <= 1 or /call.data)").at(0, call=False)
    for step in range(30):
        run.at(step / 10, speed=0.5)
    assert run.at(3.5).status()[0] == "OK"
    assert run.at(4.5).status() == ("STALE", "/speed has fallen silent")
    assert run.at(5, speed=0.5).status()[0] == "OK"
    run.watch.pulses["/call"].publishers = 0
    assert run.at(5.1).status() == ("STALE", "/call has no publisher")
    assert "/speed has fallen silent" in caplog.text and "/speed is heard now" in caplog.text


@pytest.mark.parametrize(
    ("formula", "speeds", "reason"),
    [
        ("always /speed.data <= 1", {}, "/speed has given no value"),
        ("always[0,1] /speed.data <= 1", {2: 0.0}, "asked for in the first 1 s"),
        ("always /speed.data <= 1", {0: 0.0, 1: math.nan, 2: 0.0}, "is NaN"),
        ("always sqrt(/speed.data) <= 1", {0: 0.0, 1: -1.0, 2: 0.0}, "not a number"),
        ("always /speed.data", {0: 1.0, 1: 0.5}, "stands as a condition"),
        ("/speed.data <= 1", {}, "/speed has given no value"),
        ("always /sped.data <= 1", {}, "did you mean"),
    ],
)
def test_nothing_holds_for_lack_of_sound_data(capsys, formula, speeds, reason):
    run = Run(capsys, formula)
    for seconds in range(4):
        run.at(seconds, **{"speed": speeds[seconds]} if seconds in speeds else {})
    assert run.watch.finish() == [None]
    assert reason in run.events("verdict")[0]["reason"]
    assert run.status()[0] == "STALE"


def test_a_misspelt_element_is_never_ok(capsys):
    run = Run(capsys, "always /statuses.moter.level <= 1")
    run.at(0, statuses=SimpleNamespace(status=[SimpleNamespace(name="motor", level=0)])).at(0.5)
    assert run.status() == ("STALE", "no message on /statuses names 'moter'; did you mean 'motor'?")


def test_a_file_of_rules_begins_each_when_its_topics_are_there(capsys, tmp_path):
    (tmp_path / "rules.yaml").write_text(
        "slow: always /speed.data <= 1\n"
        "answered: eventually[0,1] /call.data\n"
        "there: inside(/a.point, goal)\n"
    )
    problem = load_scenario(
        "simple", {"regions.goal": {"box": {"x": [0, 4], "y": [-3, 3]}}}
    ).problem
    types = {topic: kind for topic, kind in TYPES.items() if topic != "/call"}
    run = Run(capsys, tmp_path / "rules.yaml", types=types, end=8, problem=problem)
    run.at(1, speed=0.5, a=point(1.0, 0)).at(5).discover()
    run.at(5.5, call=True).at(8.05, speed=9.0)
    assert not run.watch.is_over and run.at(8.2).watch.is_over
    found = [(one["rule"], one["low"]) for one in run.events("verdict")]
    assert found == [("there", 1), ("answered", math.inf), ("slow", 0.5)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("always /speed.dat <= 1", "unknown name '/speed.dat'; did you mean"),
        ("always /own.x <= 1", "not_installed_msgs/msg/Own, which is not installed"),
        ("always /mode.data <= 1", "is text"),
        ("always t <= 1", "names no topic"),
        ("always robot.x <= 1", "robot of the scenario"),
    ],
)
def test_a_rule_that_no_topic_could_mend_is_refused(capsys, formula, message):
    with pytest.raises(InputError, match=message):
        Run(capsys, formula, problem=load_scenario("simple").problem)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["always x > 0"], "name a TRACE to score, or give --live"),
        (["always x > 0", "a.csv", "--live"], "takes no recording"),
        (["always x > 0", "--live", "--start", "0"], "--start is for a recording"),
        (["always x > 0", "--live", "--time", "stamp"], "has only receive"),
        (["always x >", "--live"], "formula: column 11"),
        (["rules.yaml", "--live"], "rules.yaml:2: bad: column"),
        (["empty.yaml", "--live"], "it has no rule"),
        (["absent.yaml", "--live"], "absent.yaml: cannot be read"),
    ],
)
def test_bad_commands_are_refused_before_ros_starts(capsys, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rules.yaml").write_text("good: always x > 0\nbad: always (x > 0\n")
    (tmp_path / "empty.yaml").write_text("# to do\n")
    assert main(["monitor", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_message_that_is_stamped_ahead_counts_at_the_end(capsys):
    run = Run(capsys, "always /a.point.x <= 1")
    run.at(0, a=point(0.0, EPOCH)).at(1, a=point(9.0, EPOCH + 1.5))
    assert run.watch.finish() == [False]


def test_an_old_latched_message_does_not_outlast_the_next(capsys):
    run = Run(capsys, "always[2,3] /a.point.x <= 1")
    run.at(1, a=point(0.0, EPOCH - 60)).at(1, a=point(9.0, EPOCH + 0.95)).at(4)
    assert run.watch.finish() == [False]


def test_a_topic_of_an_odd_type_spoils_no_rule(capsys):
    run = Run(capsys, "always /speed.data <= 1", types={**TYPES, "/native": "Reading"})
    assert run.at(0, speed=0.5).at(1).watch.finish() == [True]


def test_a_publisher_of_another_type_is_named_and_not_counted(capsys, caplog):
    run = Run(capsys, "always /speed.data <= 1")
    run.watch.count_publishers("/speed", ["std_msgs/msg/Float32"])
    assert run.at(2).status() == ("STALE", "/speed has no publisher")
    assert (
        "is read as std_msgs/msg/Float64, so its publisher of std_msgs/msg/Float32" in caplog.text
    )


def test_an_empty_array_is_warned_of_at_once(capsys, caplog):
    run = Run(capsys, "always max(/statuses.status.level) <= 1")
    for seconds in range(3):
        run.at(seconds, statuses=SimpleNamespace(status=[]))
    assert caplog.text.count("an empty array") == 1
