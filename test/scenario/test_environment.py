"""What `plant` says is really there: its files, its mistakes, and the verdict that it gives."""

import numpy as np
import pytest
from sample_surroundings import scenario_with

from stl_pi2.errors import InputError
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.assignments import rewired
from stl_pi2.simulation.truth import true_problem

WALKS = [[[0, 1, 2], [2.5, 3, 2]], [[1, 5, 5]]]
SHORT = {"horizon": 4, "dt": 1}  # the robot is at x = t


def with_file(tmp_path, content):
    (tmp_path / "walks.csv").write_bytes(content)
    return scenario_with({"plant.tracks.people": "walks.csv"}, tmp_path / "trip.yaml")


@pytest.mark.parametrize(
    "content",
    [
        b"t,person,x,y\n0,7,1,2\n1,8,5,5\n2.5,7,3,2\n",
        b"Survey\r\n\r\nY;X;ID;Time (s);note\r\n2;3;ann;2,5;\r\n2;1;ann;0;hi\r\n5;5;ben;1;\r\n;;;;",
        "# t person x y\n0  a  1 2\n0 a 1 2\n2.5 a 3 2\n1 b 5 5".encode("utf-16"),
    ],
)
def test_a_file_of_people_is_read_and_travels_with_the_scenario(tmp_path, content):
    scenario = with_file(tmp_path, content)
    (tmp_path / "walks.csv").unlink()
    for loaded in (scenario, rewired(scenario, {})):
        assert [w.tolist() for w in loaded.plant.environment.tracks["people"].walks] == WALKS
        assert loaded.text == scenario.text


def test_people_appear_walk_and_vanish():
    crowd = scenario_with().plant.environment.tracks["people"]
    assert crowd.at(1.9) == crowd.at(6.1) == {}
    assert crowd.at(3.0)[0].tolist() == [1, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0,1,2,3\n", "walks.csv: expected a header that names each of t, person, x and y"),
        (b"t,person,x,y\n", "no row below the header"),
        (b"t,person,x,y\n0,1,2\n", "walks.csv:2: expected 4 values, found 3"),
        (b"t,person,x,y\n0,1,2,5,3,5\n", "walks.csv:2: expected 4 values, found 6"),
        (b"t,person,x,y\n\n0,1,nan,3\n", "walks.csv:3: x: expected a finite number"),
        (b"t,person,x,y\n# seen\n#N/A,1,2,3\n", "walks.csv:3: t: expected a finite number"),
        (b"t,person,x,y\n0,,2,3\n", "walks.csv:2: person: expected a name"),
        (b"t,person,x,y\n0,1,2,3\n0,1,2,4\n", "walks.csv:3: '1' is in two places at 0 s"),
    ],
)
def test_a_mistake_in_the_file_is_placed(tmp_path, content, message):
    with pytest.raises(InputError, match=f"plant.tracks.people: .*{message}"):
        with_file(tmp_path, content)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("plant.obstacles.crate", "{circle: {center: [0.3, 0], radius: 0.2}}", "'bot' starts in"),
        ("plant.obstacles.crate", "{sensed: {}}", "an obstacle is a circle"),
        ("regions.clutter", "{tracked: {}}", "plant.obstacles: nothing takes scans"),
        ("plant.tracks.peple", "a.csv", "unknown tracked region 'peple'.*people"),
        ("plant.tracks.people", "missing.csv", "missing.csv: cannot be read"),
        ("plant.tracks.people", "[[0, 1, 2], [1, 2, 2]]", "or waypoints by name"),
        ("plant.tracks.people.ann", "[[0, 1, 2]]", "two or more waypoints"),
        ("plant.tracks.people.ann", "[[1, 1, 2], [1, 2, 2]]", r"ann\[1\]: .* must be later"),
        ("plant.lidar.field_of_view", "270", "is in radians, up to 6.28; 270° is 4.71"),
        ("plant.lidar.beams", "1e9", "beams: must be at most"),
        ("plant.lidar.rate", "0", "rate: must be greater than 0"),
        ("plant.signals.alarms", "[[1, true]]", "unknown signal 'alarms'"),
        ("plant.signals.alarm", "[1, true]", r"expected a list of \[time, value\]"),
        ("plant.signals.alarm", "[[1, 0.5]]", "expected true or false"),
        ("plant.signals.charge", "[[1, true]]", "expected a finite number"),
        ("plant.signals.alarm", "[[1.01, true], [1.02, false]]", "by a step of 0.2 s or more"),
    ],
)
def test_a_mistake_in_the_plant_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        scenario_with({key: value})


def test_people_whose_times_miss_the_episode_are_warned_of(caplog):
    scenario_with({"plant.tracks.people.ann": "[[1.7e9, 0, 1], [1.8e9, 0, 2]]"})
    assert "nobody is there from 0 to 8 s" in caplog.text


def true_verdict(overrides):
    scenario = scenario_with(SHORT | overrides)
    problem = true_problem(scenario.problem, scenario.plant.environment)
    states = np.column_stack([np.arange(5.0), np.zeros(5)])
    return Verdict.of(problem, states, np.diff(states, axis=0))


def test_each_clause_has_its_true_margin():
    verdict = true_verdict({"plant.signals.charge": "[[2.5, 0.7]]"})
    margins = {margin.clause: margin.robustness for margin in verdict.clauses}
    assert verdict.satisfied
    assert margins["always clear(bot, clutter)"] == pytest.approx(1.5 - 0.2)
    assert margins["always clear(bot, people)"] == pytest.approx(np.hypot(2, 2) - 0.45)
    assert margins["always (charge >= 0.2)"] == pytest.approx(0.5)
    assert margins["always (not alarm or (bot.x <= 9))"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("key", "value", "robustness"),
    [
        ("plant.obstacles.crate", "{circle: {center: [2.5, 0.2], radius: 0.1}}", -0.1),
        ("plant.tracks.people.ann", "[[2, 2.5, -2], [3, 2.5, 2]]", -0.45),
        ("plant.tracks.people.ann", "[[2.45, 2.5, 0.3], [2.55, 2.5, 0.3]]", -0.15),
    ],
)
def test_a_touch_between_two_samples_is_found(key, value, robustness):
    verdict = true_verdict({key: value})
    (breach,) = verdict.breaches
    assert verdict.robustness > 0 and not verdict.satisfied
    assert (breach.robustness, breach.time) == pytest.approx((robustness, 2.5), abs=0.02)


def test_one_who_has_vanished_is_not_touched():
    assert true_verdict({"plant.tracks.people.ann": "[[0, 2.5, 0], [1.9, 2.5, 0]]"}).satisfied
