"""What Nav2 makes of a map's yaw, and its keepout masks."""

import numpy as np
import pytest
from sample_maps import boxes, save_map

import stl_pi2
from stl_pi2 import InputError
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.maps.keepout import with_keepout
from stl_pi2.scenario.maps.occupancy import OCCUPIED, OccupancyMap

TRIP = """
horizon: 12
dt: 0.2
robots: {bot: {model: integrator, start: [0.5, 1], max_speed: 1, radius: 0.1}}
task: eventually bot.x > 3.5
min_robustness: 0.02
"""
ROOM = np.ones((60, 80), bool)  # 4 m by 3 m
ZONE = boxes(4, 3, (1.5, 2.5, 0, 2))


@pytest.fixture
def saved(tmp_path):
    def save(name, greys, **keys):
        (tmp_path / name).mkdir()
        return str(save_map(tmp_path / name, greys, **{"origin": [0, 0, 0]} | keys))

    return save


def loaded(files):
    return parse_scenario(TRIP, overrides={"map": files})


def test_a_yaw_is_applied_with_a_warning(saved, caplog):
    loaded(saved("straight", ROOM))
    assert not caplog.text
    assert loaded(saved("turned", ROOM, origin=[0, 0, -0.2])).problem.map.origin == (0, 0, -0.2)
    assert "yaw of -0.2 rad" in caplog.text and "AMCL and Nav2's costmaps ignore it" in caplog.text


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".NaN"])
def test_a_yaw_that_is_not_a_number_is_zero(saved, caplog, yaw):
    assert loaded(saved("map", ROOM, origin=[0, -1, yaw])).problem.map.origin == (0, -1, 0)
    assert f"yaw is {yaw}" in caplog.text and caplog.text.count("warning") == 1
    with pytest.raises(InputError, match="expected a finite number"):
        loaded(saved("lost", ROOM, origin=[yaw, 0, 0]))


def test_a_run_goes_round_a_keepout_zone_and_keeps_it(saved, tmp_path):
    scenario = loaded([saved("map", ROOM), saved("mask", ~ZONE)])
    assert np.array_equal(scenario.problem.map.cells == OCCUPIED, ZONE)
    assert stl_pi2.learn(scenario, out=tmp_path / "run").satisfied
    x, y = np.loadtxt(tmp_path / "run/trajectory.csv", delimiter=",", skiprows=1)[:, 1:3].T
    assert y[(x > 1.5) & (x < 2.5)].min() > 2.1
    (tmp_path / "mask/floor.png").unlink()
    assert stl_pi2.load_run(tmp_path / "run").scenario.problem.map == scenario.problem.map


@pytest.mark.parametrize(
    ("mode", "lethal", "others"),
    [("trinary", 80, [100, 205]), ("scale", 89, [91, 200]), ("raw", 100, [99, 255])],
)
def test_only_lethal_cells_count(saved, caplog, mode, lethal, others):
    greys = np.where(ZONE, lethal, np.resize(others, ZONE.shape))
    floor = loaded([saved("map", ROOM), saved("mask", greys, mode=mode)]).problem.map
    assert np.array_equal(floor.cells != 0, ZONE) and not caplog.text


def test_a_mask_that_closes_nothing_or_everything_is_named(saved, caplog):
    room = saved("map", ROOM)
    loaded([room, saved("far", ~ROOM, origin=[4, 0, 0])])
    assert "closes no free cell" in caplog.text
    with pytest.raises(InputError, match="leaves no free cell"):
        loaded([room, saved("black", ~ROOM)])
    with pytest.raises(InputError, match="expected a map file"):
        loaded([])


@pytest.mark.parametrize("seed", range(12))
def test_every_point_of_a_zone_is_a_wall_and_little_else(seed):
    random = np.random.default_rng(seed)
    floor = OccupancyMap(np.zeros((300, 40), np.int8), 0.05, (-1, -14, 0))
    cells = np.zeros((9, 9), np.int8)
    cells[4, 5] = OCCUPIED
    origin = *random.uniform(-0.2, 0.2, 2), seed % 2 * random.uniform(-3, 3)
    mask = OccupancyMap(cells, random.choice([0.01, 0.05, 0.08]), origin)
    walls = with_keepout(floor, mask).cells == OCCUPIED
    inside = mask.to_world(*random.uniform([4.01, 5.01], [4.99, 5.99], (500, 2)).T)
    assert walls[tuple(np.floor(floor.to_grid(*inside)).astype(int))].all()
    centres = np.transpose(floor.to_world(*(np.argwhere(walls) + 0.5).T))
    assert np.abs(centres - mask.to_world(4.5, 5.5)).max() <= mask.resolution + floor.resolution
