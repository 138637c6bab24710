import ast
import base64
import dataclasses
import io
import re
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from report_page import Page
from sample_scenes import NAMES, run_in, scenario_of
from scipy import ndimage

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.drawing.charts import Area, Line, label_place
from stl_pi2.drawing.driven_report import driven_report_html
from stl_pi2.drawing.palette import BAD, GOOD
from stl_pi2.drawing.plots import plot
from stl_pi2.drawing.run_charts import input_charts, scene_charts_of
from stl_pi2.drawing.scene import scene_of
from stl_pi2.drawing.views import scene_charts
from stl_pi2.drawing.walls import Walls
from stl_pi2.driving.events import Event
from stl_pi2.driving.plan import Plan
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.maps import OccupancyMap
from stl_pi2.scenario.regions import SHAPES
from stl_pi2.scenario.robots import MODELS


def areas(chart):
    return [mark for mark in chart.marks if isinstance(mark, Area)]


def ends(area):
    return [*area.outline.min(axis=0), *area.outline.max(axis=0)]


@pytest.mark.parametrize("name", NAMES)
def test_every_scene_has_a_report_and_a_figure(name):
    run = run_in(name)
    for _, attributes in Page(run).tags:
        assert attributes.pop("href", "data:").startswith("data:")
        assert not re.search(r"\b(nan|inf)\b", " ".join(filter(None, attributes.values())))
    assert len(plot(run, "map").axes) == {"air": 3, "crane": 4}.get(name, 1)
    plot(run).savefig(io.BytesIO(), format="png", dpi=30)


def test_a_body_has_its_size_and_a_moving_region_its_way():
    run = run_in("yard")
    (chart,) = scene_charts_of(run)
    bay, walker, *later = (area for area in areas(chart) if area.colour in (GOOD, BAD))
    assert (bay.colour, len(bay.outline), walker.colour) == (GOOD, 6, BAD)
    assert ends(walker) == pytest.approx([0.6, 1.6, 1.4, 2.4])
    assert ends(later[-1]) == pytest.approx([2.6, 1.6, 3.4, 2.4]) and later[-1].faint
    assert ends(areas(chart)[-1]) == pytest.approx([3.75, -0.25, 4.25, 0.25])

    page, pixel = Page(run), (chart.bounds[1] - chart.bounds[0]) / 488
    (moving,) = page.animation["regions"]
    assert len(moving["forms"]) == 1
    assert (moving["places"][-1][0] - moving["places"][0][0]) * pixel == pytest.approx(2, abs=0.01)
    body = next(a for tag, a in page.tags if (tag, a.get("class")) == ("circle", "shape"))
    assert float(body["r"]) * pixel == pytest.approx(0.25, abs=0.01)


def test_a_concave_regions_name_is_inside_it():
    outline = np.array([[0, 0], [5, 0], [5, 4], [3, 4], [3, 1], [1, 1], [1, 4], [0, 4]], float)
    place, inside = label_place(Area(outline, GOOD), 0.5, 0.5)
    assert inside and place.tolist() == [4, 3]


def test_heights_show_from_the_side():
    _, side, _ = scene_charts_of(run_in("air"))
    ball, crate, mast = (ends(area) for area in areas(side)[:3])
    assert ball == pytest.approx([3.5, 0.7, 4.5, 1.7]) and crate == [1, 0, 2, 0.6]
    assert mast == pytest.approx([2.8, side.bounds[2], 3.2, side.bounds[3]])
    path = next(mark for mark in side.marks if isinstance(mark, Line) and mark.label == "drone")
    assert (side.y_label, path.x[-1], set(path.y)) == ("z", 4, {1})


def test_a_system_without_a_position_gets_its_states_and_its_lopsided_limits():
    run = run_in("crane")
    charts = scene_charts_of(run)
    assert [chart.title for chart in charts] == run.scenario.problem.state_names
    assert (charts[0].marks[0].x[-1], charts[0].marks[0].y[-1]) == (4, 4)
    (inputs,) = input_charts(run.scenario.problem, run.verdict.inputs)
    assert [mark.y[0] for mark in inputs.marks if mark.dashed] == pytest.approx([-200 / 3, 100])
    assert "Trajectories" not in Page(run).text and "hoist.rate" in Page(run).text


def test_a_way_through_a_wall_between_samples_is_named_and_marked():
    wall = {"box": {"x": [2.03, 2.06], "y": [-1, 1]}}
    page = Page(run_in("yard", {"regions.wall": wall, "task": "always outside(bot, wall)"}))
    assert "is not met" in page.text and "Broken between two samples" in page.text
    assert [a["color"] for _, a in page.tags if a.get("class") == "dot"].count(BAD) == 1


def test_the_reports_map_has_its_walls_where_the_scenario_has_them():
    run = run_in("two_rooms")
    floor, (chart,) = run.scenario.problem.map, scene_charts_of(run)
    source = next(a["href"] for tag, a in Page(run).tags if tag == "image")
    picture = PIL.Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2])))
    opacity = np.asarray(picture.convert("RGBA"))[..., 3]
    left, right, bottom, top = chart.bounds
    x, y = floor.to_world(*(np.indices(floor.cells.shape) + 0.5))
    seen = (left < x) & (x < right) & (bottom < y) & (y < top)
    rows = ((top - y[seen]) / (top - bottom) * len(opacity)).astype(int)
    columns = ((x[seen] - left) / (right - left) * opacity.shape[1]).astype(int)
    assert (floor.cells[seen] > 0).sum() > 100
    np.testing.assert_array_equal(opacity[rows, columns] > 0, floor.cells[seen] != 0)


@pytest.mark.parametrize("yaw", [0.0, 0.8])
def test_a_wall_thinner_than_a_pixel_stays_whole(yaw):
    cells = np.zeros((3000, 3000), dtype=np.int8)
    cells[:, 1234] = 100
    floor = OccupancyMap(cells, 0.01, (1.0, 2.0, yaw))
    corners = Walls(floor).corners
    opacity = Walls(floor).image(tuple(np.transpose([corners.min(0), corners.max(0)]).flat)).opacity
    rooms, _ = ndimage.label(opacity == 0)
    assert (np.bincount(rooms[rooms > 0]) > 1000).sum() == 2


@settings(max_examples=60)
@given(arrays(bool, st.tuples(st.integers(1, 9), st.integers(1, 9))))
def test_boxes_cover_every_wall_that_a_robot_can_touch_and_no_free_cell(free):
    floor = OccupancyMap(np.where(free, 0, 100).astype(np.int8), 0.5, (0.0, 0.0, 0.0))
    free = np.pad(free, 1)
    covered = np.zeros_like(free)
    for left, right, bottom, top in (2 * Walls(floor).boxes() + 1).astype(int):
        covered[bottom:top, left:right] = True
    assert not (covered & free).any()
    assert (covered | free)[ndimage.maximum_filter(free, 3, mode="constant")].all()


def test_a_plain_room_takes_four_boxes():
    room = OccupancyMap(np.zeros((40, 60), dtype=np.int8), 0.05, (0.0, 0.0, 0.0))
    assert len(Walls(room).boxes()) == 4


def test_the_whole_map_is_drawn_before_learning():
    problem = scenario_of("two_rooms").problem
    (chart,), corners = scene_charts(problem), scene_of(problem).walls.corners
    assert (corners > chart.bounds[::2]).all() and (corners < chart.bounds[1::2]).all()


def test_a_start_shows_its_heading():
    (chart,) = scene_charts(scenario_of("yard", {"robots.bot.start": [1, 0, np.pi / 2]}).problem)
    nose = chart.marks[-1]
    assert nose.x == pytest.approx([1, 1]) and nose.y[0] == 0 and nose.y[1] > 0.25


def test_nothing_that_draws_names_a_shape_or_a_robot_model():
    classes = {each.__name__ for each in (*SHAPES.values(), *MODELS.values())} | {"Custom"}
    package = Path(stl_pi2.__file__).parent
    for part in ("drawing/*.py", "ros/display/*.py", "ros/gazebo/*.py", "study/plots.py"):
        trees = [ast.parse(file.read_text(encoding="utf-8")) for file in package.glob(part)]
        imports = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
        names = {name.name for n in imports if "scenario" in n.module for name in n.names}
        assert trees and not names & classes


def test_check_prints_what_was_added_and_draws_the_scene(tmp_path, capsys):
    assert main(["check", "two_rooms", "--plot", str(tmp_path / "scene.PNG")]) == 0
    printed = capsys.readouterr().out
    assert "clear(turtlebot, map)" in printed and "radius 0.11" in printed and "Map: " in printed
    assert (tmp_path / "scene.PNG").read_bytes().startswith(b"\x89PNG")
    assert main(["check", "simple", "--plot", str(tmp_path / "scene.doc")]) == 2
    assert ".png, .pdf or .svg" in capsys.readouterr().err


@pytest.mark.parametrize("mistake", ["robots.turtlebot.start=[-9, 0, 0]", "task=always nonsense"])
def test_a_refused_scenario_is_still_drawn(tmp_path, mistake):
    assert main(["check", "two_rooms", "--set", mistake, "--plot", str(tmp_path / "s.svg")]) == 2
    assert (tmp_path / "s.svg").exists()


def test_check_describes_a_users_model_and_has_no_scene_for_it(tmp_path, capsys):
    (tmp_path / "crane.yaml").write_text(scenario_of("crane").text)
    assert main(["check", str(tmp_path / "crane.yaml"), "--plot", str(tmp_path / "s.png")]) == 2
    output = capsys.readouterr()
    assert (
        "hoist: crane from x = 0, v = 0, swing = 0, rate = 0, input push in [-2, 3]" in output.out
    )
    assert "no robot has states x and y" in output.err


def driven(name, events=(), stopped="", rows=lambda array: array):
    run = run_in(name)
    states, inputs = run.verdict.states, run.verdict.inputs
    plan = Plan(0.0, run.scenario.problem.dt, states, inputs)
    return DrivenEpisode(
        run.scenario, rows(states), rows(inputs), run.verdict, stopped, events, (plan, plan)
    )


def test_a_driven_report_shows_where_and_when_things_happened():
    events = (
        Event("waited", 1.0, 2.0, ("bot",)),
        Event("waited", 1.5, 2.5),
        Event("restrained", 3.0, 3.2, ("bot",), "always clear(bot, <b>walker)"),
        Event("replanned", 3.5, 3.5),
    )
    page = Page(driven("yard", events), driven_report_html)
    assert "Driven: the task is met" in page.text and "clear(bot, <b>walker)" in page.text
    assert "Waited1.5 s" in page.text and "Replans1" in page.text
    assert page.count("path", "band") == 0  # no funnel acts
    marked = [a["d"] for _, a in page.tags if a.get("class") == "line highlight"]
    starts = [np.array(re.findall(r"-?\d+", path)[:2], float) / 8 for path in marked]
    track = np.array(page.animation["tracks"][0])
    np.testing.assert_allclose(starts, track[[10, 15, 30, 35], :2], atol=0.2)
    assert page.count("rect", "span") == len(events) * 3  # two predicates, and the inputs


@pytest.mark.parametrize("name", NAMES)
def test_an_episode_that_was_stopped_or_ended_late_has_a_report(name):
    def cut(rows):
        return np.where(np.arange(len(rows))[:, None] < 9, rows, np.nan)

    lost = (Event("lost", 2.0, 2.0, detail="too late"),)
    page = Page(driven(name, lost, "the odometry stopped", cut), driven_report_html)
    assert "is not met" in page.text and "no score: the odometry stopped" in page.text
    late = driven(name, lost, rows=lambda rows: np.concatenate([rows, rows[-5:]]))
    assert Page(late, driven_report_html).animation["times"][-1] == pytest.approx(late.times[-1])


def test_a_plan_that_was_replaced_is_drawn_only_while_it_held():
    episode = driven("yard")
    first = episode.plans[0]
    plans = tuple(dataclasses.replace(first, start=start) for start in (0.0, 1.0, 1.55))
    page = Page(dataclasses.replace(episode, plans=plans), driven_report_html)
    colour = scene_of(episode.scenario.problem).bodies[0].colour
    paths = [
        a["d"] for _, a in page.tags if (a.get("class"), a.get("color")) == ("line dashed", colour)
    ]
    assert [(len(path.split()) - 1) // 2 for path in paths] == [41, 6, 41]


def test_a_region_to_keep_clear_of_is_red_on_either_side_of_clear():
    scenario = stl_pi2.load_scenario("reach_avoid", {"task": "always clear(obstacle, robot)"})
    assert scene_of(scenario.problem).zones[1].colour == BAD
