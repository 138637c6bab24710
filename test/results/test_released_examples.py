import pytest

import stl_pi2
from stl_pi2.results import formats
from stl_pi2.results.run import CHECKPOINT


def test_only_a_first_release_run_may_lack_the_line_for_judging_the_samples_alone(tmp_path):
    options = {"method": "paper", "engine": "numpy", "out": tmp_path}
    scenario = stl_pi2.load_scenario("reach_avoid", {"learning.iterations": 1})
    cost = stl_pi2.learn(scenario, **options).cost
    checkpoint = formats.unpack(tmp_path / CHECKPOINT)
    checkpoint["identity"]["scenario"] = scenario.text.replace("between_samples: false\n", "")
    (tmp_path / CHECKPOINT).write_bytes(formats.pack(checkpoint))
    with pytest.raises(stl_pi2.InputError, match="another scenario"):
        stl_pi2.learn(scenario, resume=True, **options)

    del checkpoint["cheapest"]
    (tmp_path / CHECKPOINT).write_bytes(formats.pack(checkpoint))
    assert stl_pi2.learn(scenario, resume=True, **options).cost == cost
