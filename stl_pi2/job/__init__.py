"""The one learning loop: iterate, checkpoint, judge, save. The episode source is its seam."""

from stl_pi2.job.loop import run_job, run_on_robot
from stl_pi2.job.options import Job, Observer

__all__ = ["Job", "Observer", "run_job", "run_on_robot"]
