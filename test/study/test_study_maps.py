import shutil

import pytest

from stl_pi2.scenario.loading import config_folder, load_scenario
from stl_pi2.study.orders import Order, carry_out


def test_a_worker_needs_no_map_file(tmp_path):
    shutil.copytree(config_folder(), tmp_path / "config")
    scenario = load_scenario(tmp_path / "config/two_rooms.yaml", {"learning.iterations": 0})
    order = Order.of(scenario, method="paper", engine="numpy").as_json()
    shutil.rmtree(tmp_path / "config")
    outcome = carry_out(order)
    assert any("map" in clause["clause"] for clause in outcome["clauses"])
    assert outcome["min_robustness"] == pytest.approx(scenario.problem.min_robustness)
