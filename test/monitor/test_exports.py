"""CSV files as the tools of ROS users write them."""

import json
import math

import pytest

from stl_pi2.monitor.monitoring import score_trace

ODOMETRY = ",".join(["0.0"] * 84)
# Each has x = 0.25 and, half a second later, 0.75: the text, x's name, and a part of each warning.
EXPORTS = {
    "rostopic echo -p": (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.pose.position.x\n"
        "1712345678400000001,7,1712345678399000000,map,0.25\n"
        "1712345678900000001,8,1712345678899000000,map,0.75\n",
        "field.pose.position.x",
    ),
    "rostopic in simulated time": (
        "%time,field.data\n3000000000,0.25\n3500000000,0.75\n",
        "field.data",
    ),
    "the same with its columns renamed": (
        "%time,x\n3000000000,0.25\n3500000000,0.75\n",
        "x",
        "in ns",
    ),
    "the same turned into seconds": ("%time,field.x\n3,0.25\n3.5,0.75\n", "field.x"),
    "a unit of one": ("t,ratio [1]\n0,0.25\n0.5,0.75\n", "ratio"),
    "ros2 topic echo --csv": (
        f"1712345678,900000000,odom,base,0.25,{ODOMETRY}\n"
        f"1712345679,400000000,odom,base,0.75,{ODOMETRY}\n",
        "pose.pose.position.x",
        "fields of Odometry",
    ),
    "the same with its last columns cut off": (
        "WARNING: topic [/odom] does not appear to be published yet\n"
        "4,0,odom,base,0.25,0.0\n4,500000000,odom,base,0.75,0.0\n",
        "x",
        "fields of Odometry",
        "'x' is taken to mean 'pose.pose.position.x'",
    ),
    "the same of another type": ("4,0,,0.25\n4,500000000,,0.75\n", "column4", "no header"),
    "PlotJuggler": (
        "__time,/odom/pose/x\n1712345678.100000,0.250000000\n1712345678.600000,0.750000000\n",
        "/odom/pose/x",
    ),
    "PlotJuggler with two topics": (
        "__time,/cmd/x,/odom/x\n1.0,,0.25\n1.2,9,\n1.5,9,0.75\n",
        "odom_x",
        "keeps its last value",
    ),
    "merged by another tool": (
        "time,a,x\n1.0,,0.25\n1.2,9,\n1.5,,0.75\n",
        "x",
        "keeps its last value",
    ),
    "Foxglove": (
        "elapsed time,receive time,header.stamp,topic,value\n"
        "0,1712345678.100000000,,/odom.pose.x,0.25\n0.5,1712345678.600000000,,/odom.pose.x,0.75",
        "value",
    ),
    "Foxglove with two series": (
        "elapsed time,receive time,header.stamp,topic,value\n"
        "0,5.1,,/odom.pose.x,0.25\n0.5,5.6,,/odom.pose.x,0.75\n0,5.1,,/v.data,8\n0.5,5.6,,/v.data,9",
        "odom.pose.x",
    ),
    "ulog2csv": (
        "timestamp,timestamp_sample,q[0],q[1]\n1200000000,1,9,0.25\n1200500000,2,9,0.75\n",
        "q[1]",
        "in us, as ulog2csv",
    ),
    "epoch milliseconds": ("timestamp,x\n1712345678100,0.25\n1712345678600,0.75\n", "x", "in ms"),
    "a unit in the name": ("time_ms,x\n100,0.25\n600,0.75\n", "x"),
    "a stamp in two columns": (
        "stamp.sec,stamp.nanosec,x\n1,700000000,0.25\n2,200000000,0.75\n",
        "x",
    ),
    "ISO dates": ("time,x\n2024-02-29T23:59:59.75Z,0.25\n2024-03-01T00:00:00.25Z,0.75\n", "x"),
    "a change of offset": (
        "datetime,x\n2024-03-31 01:59:59.9+01:00,0.25\n2024-03-31 03:00:00.4+02:00,0.75\n",
        "x",
    ),
    "date and time": ("Date;Time;x\n31.12.2024;23:59:59,5;0,25\n01.01.2025;00:00:00;0,75\n", "x"),
    "American dates": (
        "time,x\n3/1/2025 11:59:59.5 AM,0.25\n3/1/2025 12:00:00 PM,0.75\n",
        "x",
    ),
    "a month's name": ('time,x\n"Mar 1, 2025 9:00:00",0.25\n"Mar 1, 2025 9:00:00.5",0.75\n', "x"),
    "clock times": ("time,x\n23:59:59.9,0.25\n00:00:00.4,0.75\n", "x", "pass midnight"),
    "minutes and seconds": ("time,x\n00:59.8,0.25\n01:00.3,0.75\n", "x"),
    "pandas' elapsed times": ("t,x\n0 days 00:00:01,0.25\n0 days 00:00:01.500000,0.75\n", "x"),
    "a row of units": ("Title\nt,x\n[ms],m/s^2\n100,0.25\n600,0.75\n", "x"),
    "another letter case": ("TIME,Wheel Speed\n0,0.25\n0.5,0.75\n", "wheel_speed"),
    "repeated rows": ("t,x,n\n0,0.25,1\n0,0.25,2\n0.5,0.75,3\n0.5,0.75,4\n", "x"),
    "two files joined": ("t,x\n0,0.25\nt,x\n0.5,0.75\n", "x"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_is_read_as_it_comes(saved, export):
    text, name, *warnings = EXPORTS[export]
    score = score_trace(f"always[0,0.5] {name} <= 1", saved(text))
    assert score.satisfied and score.robustness == 0.25
    times = score.evaluation.trace.times
    assert times[-1] - times[0] == pytest.approx(0.5, abs=1e-12)
    assert len(score.warnings) == len(warnings), score.warnings
    assert all(part in warning for part, warning in zip(warnings, score.warnings, strict=True))


def test_simulated_nanoseconds_are_not_seconds(saved):
    path = saved(
        "%time,field.seq,field.x\n7000000000,1,0.5\n8000000000,2,1.25\n9000000000,3,1.75\n"
    )
    assert score_trace("always[0,5] field.x <= 1", path).robustness == -0.75


@pytest.mark.parametrize(
    "rows",
    [
        "time [ns],x\n1712345678000000001,1\n1712345678000000002,2\n1712345678000000003,3\n",
        "t,x\n1712345678.000000001,1\n1712345678.000000002,2\n1712345678.000000003,3\n",
        "1712345678,1,map,1\n1712345678,2,map,2\n1712345678,3,map,3\n",
    ],
)
def test_nanosecond_epochs_are_exact(saved, rows):
    name = "column4" if "map" in rows else "x"
    score = score_trace(f"eventually[0,1ns] {name} > 0", saved(rows))
    assert score.robustness == 2 and "t = 1712345678.000000002 s" in str(score)


def test_an_epoch_that_was_a_float_keeps_its_window_ends(saved):
    rows = "".join(f"{1712345678.1 + k * 0.1:.9f},{k}\n" for k in range(30))
    path = saved("t,x\n" + rows)
    for k in range(30):
        assert score_trace(f"eventually[{k / 10},{k / 10}] x > 0", path).robustness == k


def test_a_late_topic_hides_no_violation_of_another(saved):
    path = saved("__time,/a/x,/b/x\n0,5,\n1,0,\n2,,0\n3,0,\n")
    score = score_trace("always (a_x <= 1 and b_x <= 1)", path)
    assert (score.robustness, score.clauses[0].line) == (-4, 2)
    assert any("2 s after the first sample" in warning for warning in score.warnings)


def test_topics_are_compared_at_their_last_values(saved):
    wide = "__time,/a/x,/b/x\n0,1,3\n1,2,\n2,,2.5\n3,0,\n"
    long = "time,topic,value\n0,/a.x,1\n1,/a.x,2\n3,/a.x,0\n0,/b.x,3\n2,/b.x,2.5\n"
    for text in (wide, long):
        score = score_trace("always /a/x < /b/x", saved(text))
        assert (score.robustness, score.clauses[0].time) == (0.5, 2)


def test_two_messages_of_one_instant_both_count(saved):
    path = saved("%time,field.x\n1000000000,0\n2000000000,7\n2000000000,0\n3000000000,0\n")
    score = score_trace("always field.x <= 1", path)
    assert (score.robustness, score.clauses[0].line, score.samples) == (-6, 3, 4)


def test_a_topic_that_falls_silent_is_warned_of(saved):
    rows = "".join(f"{k},1,{'1' if k < 5 else ''}\n" for k in range(40))
    score = score_trace("always a_x + b_x > 0", saved("__time,/a/x,/b/x\n" + rows))
    assert any("'/b/x' usually comes every 1 s, but once not for 35 s" in w for w in score.warnings)


@pytest.mark.parametrize(
    ("times", "formula", "warning"),
    [
        ([0, 250, 500], "always x > 0", "taken to be in s, though its rows are then 250 s apart"),
        ([45717.5, 45717.50001], "always x > 0", "may be a spreadsheet's date"),
        ([0, 20, 40], "always[0,5] x > 0", "holds at most one; check the unit"),
        ([0, 0.1, 0.2, 0.3, 5], "always[0,4] x > 0", "far fewer samples than it should"),
        ([*range(100), *range(115, 200)], "always x > 0", "none for 16 s after t = 99 s"),
        ([*range(100), *range(115, 200)], "always[0,90] x > 0", None),
    ],
)
def test_doubtful_units_and_thin_windows_are_warned_of(saved, times, formula, warning):
    warnings = score_trace(formula, saved("t,x\n" + "".join(f"{t},1\n" for t in times))).warnings
    assert [warning in found for found in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tick,x\n100,0.25\n600,0.75\n1100,9\n", "--time tick --time-unit ms"),
        ("t,stamp,x\n0,1,0.25\n0,1.5,0.75\n0,2,9\n", "--time stamp"),
        ("0.25,a,0\n0.75,b,0.5\n9,c,1\n", "--columns x,,t"),
        ("Zeit;Weg;Notiz\n0;0,25;a\n0,5;0,75;b\n1;9;c\n", "--columns t,x"),
        ("1,0,a,b,0.25\n1,500000000,a,b,0.75\n2,0,a,b,9\n", "--columns sec,nanosec,,,x"),
        ("t,x\n4,9\n5,0.25\n5.5,0.75\n6,9\n", "--start 1 --end 1.5"),
    ],
)
def test_options_say_what_the_file_does_not(saved, monitor, text, options):
    status, out, err = monitor("always[0,0.5] x <= 1", saved(text), "--json", *options.split())
    assert (status, err, json.loads(out)["robustness"]) == (0, "", 0.25)


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("tick,x\n0,1\n", ["x > 0"], "--time"),
        ("tick,x\n0,1\n", ["x > 0", "--time", "tik"], "did you mean 'tick'"),
        ("0,1\n", ["x > 0", "--columns", "a,x"], "call one of them t"),
        ("0,1\n", ["x > 0", "--columns", "t,x,y"], "no row has 3 columns"),
        ("t,x\n0,1\n", ["x > 0", "--start", "2"], "no sample is between"),
        ("__time,/a/x,/b/x\n0,1,2\n", ["x > 0"], "could be '/a/x' or '/b/x'"),
        ("__time,/a/x,/b/x\n0,1,\n", ["b_x > 0"], "no value in any row"),
    ],
)
def test_mistakes_with_options_and_names(saved, monitor, text, words, cause):
    status, out, err = monitor(words[0], saved(text), *words[1:])
    assert (status, out) == (2, "") and cause in err


def test_an_exact_name_wins_over_a_like_one(saved):
    path = saved("t,x,X,a.x,A\n0,1,2,4,8\n")
    assert score_trace("x + 10*X + 100*a.x + 1000*A > 0", path).robustness == 8421


LATE = "__time,/ask,/answer,/x\n0,0,,\n1,1,,5\n2,0,,0\n30,,1,\n31,0,,0\n"


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("eventually[0,10] answer", False),
        ("eventually[0,30] answer", True),
        ("always answer", True),
        ("not always[0,10] not answer", False),
        ("always (ask -> eventually[0,2] answer)", False),
        ("always (ask -> eventually[0,29] answer)", True),
        ("always (ask -> once answer)", False),
        ("x < 9 until[0,10] answer", False),
        ("x < 9 until[0,30] answer", True),
        ("eventually[0,1] x < 1", False),
        ("always[2,40] x < 1", True),
        ("always (x < 1 or not ask)", False),
        ("x > 4", True),
        ("eventually always[0,5] not answer", False),
    ],
)
def test_windows_count_from_the_first_row_however_late_a_topic_is(saved, formula, holds):
    path = saved(LATE)
    assert score_trace(formula, path).satisfied == holds
    assert not (holds and score_trace(f"not ({formula})", path).satisfied)


def test_nothing_holds_for_lack_of_a_late_topic(saved, monitor):
    status, _, err = monitor("always[0,10] not answer", saved(LATE))
    assert status == 2 and "no value until 30 s" in err


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n#\n0,0.25\n1,0.75",
        "t;x\n#;\n  # note\n0;0,25\n1;0,75",
        "Date,2025-03-01\nTime,10:00\nt,x\n0,0.25\n1,0.75",
        "Date,Operator\n2025-03-01,Kim\nt x\n0 0.25\n1 0.75",
        "Elapsed,12\ntime;x\n0;0,25\n1;0,75",
        "12 30 test run\nt,x\n0,0.25\n1,0.75",
        "t,n,mode,x\n# note\n0,1,idle,0.25\n1,2,idle,0.75",
        "t,topic,value,x (m)\n0,x,0,0.25\n1,/x,0,0.75",
    ],
)
def test_titles_comments_and_cells_do_not_pass_for_an_export(saved, text):
    score = score_trace("always x <= 1", saved(text))
    assert (score.robustness, score.samples, score.warnings) == (0.25, 2, [])


def test_a_column_of_another_case_is_not_the_time_or_pi(saved):
    path = saved("time,T,PI\n10,300,7\n12,300,7")
    assert score_trace("eventually t > pi", path).robustness == pytest.approx(2 - math.pi)


def test_a_point_has_its_height_where_the_formula_has_one(saved):
    path = saved("t,a.x,a.y,a.z\n0,3,4,12")
    assert score_trace("dist(a, [3, 4, 12]) >= 1", path).robustness == -1
    planar = score_trace("dist(a, [0, 0]) >= 1", path)
    assert planar.robustness == 4 and "[a.x, a.y, a.z]" in planar.warnings[0]


def test_a_topic_of_text_has_rows_of_its_own_in_a_merged_table(saved):
    path = saved("time,/odom/x,/mode/data\n0,0.25,\n1,,auto\n2,0.75,")
    assert score_trace("always /odom/x <= 1", path).robustness == 0.25
