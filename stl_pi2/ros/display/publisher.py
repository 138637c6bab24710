"""Publishes the picture as markers. Nothing is drawn while nobody looks."""

from __future__ import annotations

import time
from functools import cached_property
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.ros import messages
from stl_pi2.ros.display.shapes import Picture, Shape
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.scenario.problem import Problem

_KINDS = {
    "strip": Marker.LINE_STRIP,
    "segments": Marker.LINE_LIST,
    "triangles": Marker.TRIANGLE_LIST,
    "text": Marker.TEXT_VIEW_FACING,
}
_VIEWER_WAIT = 15.0  # s
_LIVE_SHARE = 0.2  # of the controller's time, at most, goes into drawing


class Display:
    """`markers` has the whole scene in one array, and `live_markers` what moves."""

    def __init__(self, endpoint: Endpoint, problem: Problem, scene: bool, live: bool) -> None:
        self._endpoint, self._picture = endpoint, Picture(problem)
        create = endpoint.node.create_publisher
        self._scene = create(MarkerArray, "markers", messages.LATCHED) if scene else None
        self._live = create(MarkerArray, "live_markers", messages.LATCHED) if live else None
        self._next_live = 0.0

    def await_viewer(self) -> None:
        self._endpoint.log.info(f"waiting up to {_VIEWER_WAIT:g} s for RViz")
        self._endpoint.pause(_VIEWER_WAIT, lambda: _watched(self._scene))

    def show(
        self, policy: Policy, best: Array, samples: Array | None, title: str, always: bool = False
    ) -> None:
        if self._scene is not None and (always or _watched(self._scene)):
            with np.errstate(all="ignore"):
                self._scene.publish(self._array(self._picture.scene(policy, best, samples, title)))

    def show_live(self, policy: Policy, seconds: float, state: Array) -> None:
        began = time.monotonic()
        if self._live is not None and _watched(self._live) and began >= self._next_live:
            with np.errstate(all="ignore"):
                self._live.publish(self._array(self._picture.live(policy, seconds, state)))
            self._next_live = began + (time.monotonic() - began) / _LIVE_SHARE

    @cached_property
    def _layer_height(self) -> float:
        low, high = self._picture.bounds
        return 1e-3 * float(high[1] - low[1])

    def _array(self, shapes: list[Shape]) -> MarkerArray:
        markers = [Marker(action=Marker.DELETEALL)]
        for number, shape in enumerate(shapes, start=1):
            points = shape.points
            if shape.kind == "strip":  # an episode that diverged is drawn as far as it got
                points = points[np.logical_and.accumulate((np.abs(points) < 1e9).all(axis=1))]
            if len(points) > (shape.kind != "text") and (np.abs(points) < 1e9).all():
                markers.append(self._marker(number, shape, points.astype(float).tolist()))
        for marker in markers:
            marker.header.frame_id = messages.FRAME
        return MarkerArray(markers=markers)

    def _marker(self, number: int, shape: Shape, points: list[list[float]]) -> Marker:
        red, green, blue = (part / 255 for part in bytes.fromhex(shape.colour[1:]))
        marker = Marker(ns=shape.group, id=number, type=_KINDS[shape.kind], text=shape.text)
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=float(shape.alpha))
        marker.pose.position.z, marker.pose.orientation.w = shape.layer * self._layer_height, 1.0
        if shape.kind == "text":
            marker.pose.position.x, marker.pose.position.y = points[0]
            marker.scale.x, marker.scale.z = 0.4 * shape.size, shape.size  # x is a space's width
            return marker
        marker.scale.x = float(shape.size)
        if shape.kind == "triangles":
            marker.scale.y = marker.scale.z = 1.0
        marker.points = [Point(x=x, y=y) for x, y in points]
        return marker


def _watched(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0
