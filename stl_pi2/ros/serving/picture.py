"""The site in RViz, with the robots, their plan, their goals and how each job stands."""

from __future__ import annotations

import textwrap

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.palette import BAD, INK
from stl_pi2.drawing.scene import circle
from stl_pi2.driving.jobs.dispatcher import Breach, Dispatcher
from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.results.sensing_log import Snapshot
from stl_pi2.ros.display.live import Live
from stl_pi2.ros.display.picture import POINTS, Picture, thinned
from stl_pi2.ros.display.shapes import Shape
from stl_pi2.ros.display.surroundings import sensed_shapes

_LONGEST_CAPTION = 110  # characters


class SitePicture:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._picture = Picture(dispatcher.world.problem, funnels=False)
        self._live = Live(self._picture)
        self._dispatcher = dispatcher
        self._caption = "ready for a job"
        self._colour = INK

    def note(self, news: Job | Breach) -> None:
        """The caption has the latest news."""
        is_bad = isinstance(news, Breach) or news.state in (JobState.FAILED, JobState.REJECTED)
        text = news.text if isinstance(news, Breach) else f"job {news.number} {news.outcome}"
        self._caption = textwrap.shorten(text, _LONGEST_CAPTION, placeholder="...")
        self._colour = BAD if is_bad else INK

    def shapes(self, state: Array) -> list[Shape]:
        picture, dispatcher = self._picture, self._dispatcher
        pen, governor = picture.pen, dispatcher.loop.governor
        shapes = self._live.moving_shapes(dispatcher.loop.time, state)
        shapes += sensed_shapes(picture, Snapshot.of(dispatcher.world, dispatcher.loop.time))
        for body in picture.scene.bodies:
            below = body.places(state) - [0, body.radius + 1.3 * pen.font, 0]
            shapes.append(pen.text("robots", body.name, below, body.colour))
            if body.name in dispatcher.pilot.movers:
                way = body.places(thinned(governor.plan.states[governor.step :], POINTS))
                shapes.append(Shape("plan", "strip", way, body.colour, 1.5 * pen.width, layer=4))
            for goal in (job.order for job in dispatcher.jobs):
                if isinstance(goal, Goal) and goal.robot == body.name:
                    rim = circle(np.array([goal.x, goal.y]), dispatcher.tolerance.distance)
                    ring = np.vstack([rim, rim[:1]])
                    shapes.append(Shape("goals", "strip", ring, body.colour, pen.width, layer=4))
        caption = pen.text("status", self._caption, picture.at(0.5, 1.025), self._colour)
        return shapes + picture.on_board([caption])
