"""The one rule for time in a bag, and values that hold through any window."""

import math
from pathlib import Path

import numpy as np
import pytest
from formula_trees import CONNECTIVES, RELATIONS, comparisons, holds, trees, written
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("rosbags")

from benchmarks.bag_writing import NS, header, message, odometry, write_bag  # noqa: E402
from stl_pi2.errors import InputError  # noqa: E402
from stl_pi2.logic.parser import parse_formula  # noqa: E402
from stl_pi2.monitor.held import HeldRecording, HeldSignals, HeldTimes  # noqa: E402
from stl_pi2.monitor.monitoring import score_trace  # noqa: E402
from stl_pi2.monitor.trace import Series, TraceOptions  # noqa: E402

EPOCH = 1_712_345_678
SPEED = "/odom.twist.twist.linear.x"
FORMULAS = trees(
    comparisons(list(RELATIONS)),
    ["always", "eventually", "once", "historically"],
    ["until", "since"],
    list(CONNECTIVES),
    [0, 1, 2, 5, math.inf],
)


def ns(seconds, origin=EPOCH):
    return origin * NS + round(seconds * NS)


def flag(heard, value, topic="/done"):
    return heard, topic, message("std_msgs/Bool", bool(value))


def speed(heard, stamp, value):
    return heard, "/odom", odometry(stamp, (0, 0, 0, 0), (value, 0, 0, 0))


def point(heard, stamp, topic, x):
    place = message("geometry_msgs/Point", float(x), 0.0, 0.0)
    return heard, topic, message("geometry_msgs/PointStamped", header(stamp), place)


def tick(heard, time):
    return heard, "/clock", message("rosgraph_msgs/Clock", header(time).stamp)


def scored(formula, path, **options):
    return score_trace(formula, path, options=TraceOptions(**options))


def simulation(pace, done_at, clock=True):
    for t in range(21):
        heard = ns(t / pace)
        yield from [tick(heard, t * NS)] * clock
        yield speed(heard, t * NS, t)
        yield flag(heard, t >= done_at)


@pytest.mark.parametrize(("pace", "done_at", "met"), [(3, 15, False), (0.5, 8, True)])
def test_a_simulation_is_timed_by_its_clock(bag, pace, done_at, met):
    path = bag(simulation(pace, done_at))
    score = scored("eventually[0,10] /done.data", path)
    assert score.satisfied == met and not score.warnings
    assert scored(f"always[0,10] {SPEED} < 0", path).robustness == -10
    assert scored("eventually[0,10] /done.data", path, time="receive").satisfied != met


def test_a_simulation_without_its_clock_is_warned_of_with_the_remedy(bag):
    path = bag(simulation(3, 15, clock=False))
    formula = f"eventually[0,10] (/done.data and {SPEED} > 0)"
    assert "without /clock, give --time /odom" in scored(formula, path).warnings[0]
    assert not scored(formula, path, time="/odom").satisfied
    assert scored(formula.replace("10", "15"), path, time="odom").satisfied
    with pytest.raises(InputError, match="no topic with stamps; did you mean '/odom'"):
        scored(formula, path, time="/odon")


def test_messages_before_the_recorders_first_clock_do_not_start_the_bag(bag):
    run = [flag(ns(t, 500), t >= 3) for t in range(11)]
    path = bag([*[flag(0, False)] * 3, *run])
    score = scored("always[0,5] not /done.data", path)
    assert not score.satisfied and "--time receive starts it at 0" in score.warnings[0]
    assert scored("always[0,5] not /done.data", path, time="receive").satisfied
    from_zero = bag([flag(t * NS, t >= 3) for t in range(11)], name="from_zero")
    score = scored("always[0,2.9] not /done.data", from_zero)
    assert score.satisfied and not score.warnings


@pytest.mark.parametrize(
    ("formula", "met"),
    [
        ("always[5,10] not /done.data", False),
        ("eventually[5,10] /done.data", True),
        ("always (/done.data -> eventually[0,17.9] not /done.data)", False),
        ("always[0,19] (historically[0,3] /done.data -> false)", False),
        ("eventually[0,10] (not /done.data and eventually[1,1] /done.data)", True),
        ("always (5 < t < 10 -> not /done.data)", False),
        ("eventually[25,30] not /done.data", True),
        ("eventually[31,40] not /done.data", False),
    ],
)
def test_a_flag_that_is_sent_on_change_keeps_its_value_to_the_bags_end(bag, formula, met):
    changes = [flag(ns(t), value) for t, value in ((0, False), (2, True), (20, False))]
    assert scored(formula, bag([*changes, flag(ns(30), True, "/other")])).satisfied == met


def test_the_report_shows_a_held_breach(bag, monitor, tmp_path):
    path = bag([flag(ns(t), value) for t, value in ((0, False), (2, True), (20, False))])
    assert monitor("always[5,10] not /done.data", path, "--report", tmp_path / "r.html")[0] == 1
    assert "Broken from 5 to 10 s" in (tmp_path / "r.html").read_text()


def test_start_and_end_take_the_values_that_hold_there(bag):
    path = bag([flag(ns(t), value) for t, value in ((0, False), (2, True), (20, False))])
    assert scored("always /done.data", path, start=5, end=10).satisfied
    assert not scored("always[0,15] /done.data", path, start=5).satisfied
    with pytest.raises(InputError, match="it ends at 20 s"):
        scored("/done.data", path, start=21)


def test_a_latched_message_does_not_move_the_start(bag):
    drive = [speed(ns(t), ns(t), 0.9 if t in (1, 2) else 0.1) for t in range(21)]
    poses = [point(ns(t + 0.01), ns(t or -8), "/amcl", 0) for t in (0, 10, 11, 12)]
    path, clause = bag([*drive, *poses]), f"always[0,8.5] {SPEED} < 0.5"
    for formula in (clause, f"{clause} and always /amcl.point.x < 1"):
        score = scored(formula, path)
        assert score.robustness == pytest.approx(-0.4) and "stamps" not in str(score.warnings)


@pytest.mark.parametrize(("latency", "option"), [(0.4, None), (3, "stamp")])
def test_a_slow_detector_counts_from_its_stamps(bag, latency, option):
    drive = [speed(ns(k / 5), ns(k / 5), 0.5 * (k < 19)) for k in range(40)]  # stops at 3.8
    seen = [point(ns(t + latency), ns(t), "/person", 0.5 if t >= 3 else 5) for t in range(7)]
    path = bag([*drive, *seen])
    formula = f"always (/person.point.x < 1 -> eventually[0,0.5] {SPEED} < 0.1)"
    assert scored(formula, path, time=option).robustness == pytest.approx(-0.4)
    assert scored(formula, path, time="receive").satisfied
    assert f"give --time {option or 'receive'}" in scored(formula, path).warnings[0]


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda t: ns(t + 100 * (t > 3)), "jump at message 5"),
        (lambda t: ns(t - 60), "are not on the bag's clock"),
        (lambda t: ns(t, 0 if t < 3 else EPOCH), "are not on the bag's clock"),
        (lambda t: ns(0), ""),
        (lambda t: 0, ""),
    ],
)
def test_stamps_that_tell_no_time_give_way_to_arrivals(bag, stamp, warning):
    path = bag([speed(ns(t), stamp(t), t) for t in range(11)])
    for t in (1, 5):
        score = scored(f"eventually[{t},{t}] {SPEED} > 0", path)
        assert score.robustness == t and len(score.warnings) == bool(warning)
        assert warning in str(score.warnings)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_clock_that_is_set_back_is_named(tmp_path, storage):
    times = [ns(t - 3 * (t > 5)) for t in range(11)]
    messages = [flag(ns(0), True), *(speed(time, time, k) for k, time in enumerate(times))]
    path = write_bag(tmp_path / "bag", messages, storage)
    jump = "on /odom, the recorder's clock jumps back by 2 s at message 7, 5 s after the first"
    with pytest.raises(InputError, match=jump):
        scored(f"always {SPEED} < 99", path)
    assert jump in scored("always /done.data", path).warnings[0]
    assert scored(f"always {SPEED} < 0", path, time="receive", end=2.9).robustness == -2


def test_topics_that_were_written_one_after_another_are_no_jump(tmp_path):
    messages = [flag(ns(t), t > 2, topic) for topic in ("/a", "/b") for t in range(5)]
    score = scored("always (/a.data iff /b.data)", write_bag(tmp_path / "bag", messages))
    assert score.satisfied and "jumps" not in str(score.warnings)


def test_a_simulation_that_is_reset_or_whose_clock_stops_is_named(bag):
    flags = [flag(ns(t), True) for t in range(10)]
    reset = bag([*flags, *(tick(ns(t), t % 5 * NS) for t in range(10))], name="reset")
    with pytest.raises(InputError, match="/clock jumps back by 4 s at message 6.*--time receive"):
        scored("always /done.data", reset)
    assert scored("always /done.data", reset, time="receive").satisfied
    stops = bag([*flags, *(tick(ns(t), t * NS) for t in range(4))], name="stops")
    assert "goes on for 6 s without /clock" in scored("always /done.data", stops).warnings[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_deadline_counts_from_the_start_of_the_bag(bag, storage):
    path = bag([*(speed(ns(t), ns(t), 1) for t in range(8)), flag(ns(6), True)], storage)
    assert not scored("eventually[0,5] done.data", path).satisfied
    assert scored("eventually[0,6] done.data", path).satisfied
    assert not scored(f"eventually[0,5] (done.data and {SPEED} > 0)", path).satisfied


def test_a_topic_that_falls_silent_before_the_bag_ends_is_warned_of(bag):
    path = bag([*(speed(ns(k / 10), ns(k / 10), 1) for k in range(21)), flag(ns(8), True)])
    (warning,) = scored(f"always {SPEED} < 2", path).warnings
    assert "'/odom' falls silent 6 s before" in warning


@settings(max_examples=60)
@given(FORMULAS, st.integers(0, 10**6))
def test_held_values_score_as_if_they_were_sampled_at_every_instant(tree, seed):
    random, series = np.random.default_rng(seed), []
    rows = [{"t": instant} for instant in range(random.integers(8, 14))]
    for name in "xy":
        instants = np.unique([0, *random.integers(len(rows), size=3)])
        values = random.integers(0, 3, len(instants)).astype(float)
        series.append(Series(name, instants / NS, {name: values}))
        for row in rows:
            row[name] = values[instants <= row["t"]][-1]
    recording = HeldRecording(Path(), series, 0, 0.0, rows[-1]["t"] / NS, math.inf)
    for now in range(len(rows)):
        formula = parse_formula(f"eventually[{now},{now}] {written(tree)}".replace("]", "ns]"))
        trace = recording.trace("xy", formula)
        signals = HeldSignals.of(formula, trace.variables, HeldTimes(trace.times))
        assert (signals.robustness(formula) > 0) == holds(tree, rows, now)


def random_topic(random, topic, pace):
    """Stamps may be sound, late, repeated, missing, latched, or of another clock."""
    seconds = np.sort([0, *random.integers(0, 20, random.integers(1, 7)) / 2])
    latency = random.choice([0, 0.3, 1.5, 7, 1e6], p=[0.4, 0.2, 0.2, 0.1, 0.1])
    for k, t in enumerate(seconds):
        age = 50 if k == 0 and random.random() < 0.3 else latency
        stamp = 0 if random.random() < 0.1 else ns(t - age, 2_000_000 if pace else EPOCH)
        yield point(ns(t / (pace or 1)), stamp, topic, random.normal(1))


@settings(max_examples=20)
@given(FORMULAS, FORMULAS, st.integers(0, 10**6), st.sampled_from([None, 0.5, 4]))
def test_a_clause_scores_the_same_whatever_else_is_there(tmp_path_factory, one, other, seed, pace):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("bags")
    own = [tick(ns(t / pace), ns(t, 2_000_000)) for t in range(11)] if pace else []
    own += [*random_topic(random, "/x", pace), *random_topic(random, "/y", pace)]
    own.append(flag(ns(10 / (pace or 1)), True))  # the bag is as long without the others
    others = [row for topic in ("/u", "/v", "/w") for row in random_topic(random, topic, pace)]
    small, large = (
        write_bag(folder / name, sorted(messages, key=lambda row: row[0]))
        for name, messages in (("small", own), ("large", others + own))
    )
    first = written(one).replace("(x ", "(/x.point.x ").replace("(y ", "(/y.point.x ")
    second = written(other).replace("(x ", "(/x.point.x ").replace("(y ", "(/u.point.x ")
    alone = scored(first, small).robustness, scored(second, large).robustness
    assert scored(first, large).robustness == alone[0]
    assert scored(f"{first} and {second}", large).robustness == min(alone)
    assert scored(f"{second} or {first}", large).robustness == max(alone)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_simulation_without_its_clock_is_named_whatever_the_formula_reads(bag, storage):
    path = bag(simulation(3, 15, clock=False), storage)
    formula = "eventually[0,6] /done.data"
    (warning,) = scored(formula, path).warnings
    assert "without /clock, give --time /odom" in warning
    assert not scored(formula, path, time="/odom").satisfied
    assert not scored(formula, path, time="receive").warnings


def test_a_clock_that_leaps_ahead_is_named(bag):
    ticks = [tick(ns(k / 10), (k > 0) * ns(k / 10, 500)) for k in range(50)]
    path = bag([*ticks, flag(ns(0), True), flag(ns(3), False)])
    (warning,) = scored("always[0,5] /done.data", path).warnings
    assert "/clock leaps ahead by 500.1 s" in warning and "--start 500.1 " in warning
    assert not scored("always[0,5] /done.data", path, start=500.1).satisfied
