"""What served jobs leave behind: a truthful record each, and nothing in memory."""

import gc
import json
import threading
import weakref

import numpy as np
import pytest
from served_site import YARD, Site

import stl_pi2
from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.ros.serving.records import Records


def recorded(site, folder):
    records = Records(site.scenario, site.dispatcher, folder)
    site.watch = lambda news: records.add(
        site.time, site.state, [item for item in news if isinstance(item, Job)]
    )
    return records


def result_of(filed):
    return json.loads((filed.folder / "result.json").read_text())


def test_a_record_has_the_job_s_own_path_and_clock_and_says_if_a_margin_was_short(tmp_path):
    walker = "{circle: {center: [1, 0.2*t - 0.1], radius: 0.5}}"
    site = Site(YARD, {"regions.pond": walker}, start=[0.48, 0.5, 3.1])
    records = recorded(site, tmp_path)
    site.run(2.9)
    job, path = site.do("eventually[0,5] bot.x <= -1")
    (filed,) = records.filed(wait=True)
    result = result_of(filed)
    assert job.state is JobState.SUCCEEDED and not filed.satisfied and not result["satisfied"]
    times = job.origin + 0.1 * np.arange(len(path))
    gaps = np.hypot(path[:, 0] - 1, path[:, 1] - (0.2 * times - 0.1)) - 0.5
    assert 0 < gaps.min() < 0.05 and result["robustness"] == pytest.approx(gaps.min(), abs=2e-3)
    saved = np.loadtxt(filed.folder / "trajectory.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert saved == pytest.approx(path[:, :2], abs=0.02)


def test_a_job_is_driven_round_what_is_sensed_and_judged_by_it(tmp_path):
    site = Site(YARD, {"regions.crate": "{sensed: {}}"})
    records = recorded(site, tmp_path)
    site.dispatcher.world.update_grid("crate", 0.1, [-1.6, -0.2, 0], 0.05, np.ones((8, 4), bool))
    job, path = site.do(Goal("bot", -3, 0))
    gaps = np.hypot(*np.maximum(np.abs(path[:, :2] - (-1.5, 0)) - (0.1, 0.2), 0).T) - 0.1
    assert job.state is JobState.SUCCEEDED and gaps.min() > 0
    result = result_of(*records.filed(wait=True))
    margins = {entry["clause"]: entry["robustness"] for entry in result["clauses"]}
    assert result["judged_by"] == "sensed"
    assert margins["always clear(bot, crate)"] == pytest.approx(gaps.min(), abs=0.06)


def test_a_job_that_did_not_succeed_is_never_met_and_a_bad_folder_stops_nothing(tmp_path):
    site = Site(YARD)
    records = recorded(site, tmp_path)
    site.do("eventually (")
    job = site.dispatcher.submit("always[0,9] bot.x <= 1")
    site.run(1)
    site.dispatcher.cancel(job)
    (tmp_path / "job-3").touch()
    assert site.do(Goal("bot", 0, 0))[0].state is JobState.SUCCEEDED
    rejected, cancelled, unsaved = records.filed(wait=True)
    assert "ends too early" in result_of(rejected)["stopped"]
    assert (result_of(cancelled)["stopped"], cancelled.satisfied) == ("cancelled", False)
    assert "bot.x <= 1" in str(
        stl_pi2.load_scenario(cancelled.folder / "scenario.yaml").problem.task
    )
    assert unsaved.folder is None and "job-3" in unsaved.verdict


def test_nothing_of_a_job_is_kept_once_it_is_filed(tmp_path):
    threads = set(threading.enumerate())
    site = Site(YARD)
    records = recorded(site, tmp_path)
    remains = []
    for x in (-0.5, 0, -0.5):
        job = site.do(Goal("bot", x, 0))[0]
        assert job.state is JobState.SUCCEEDED
        remains += map(weakref.ref, [job, job.obligation, *job.plans, *job.logs])
    del job
    site.tick()
    assert len(records.filed(wait=True)) == 3
    gc.collect()
    assert not any(remain() for remain in remains)
    assert [thread.name for thread in set(threading.enumerate()) - threads] == ["records_0"]
