"""All the topics that the wiring names for a World."""

from __future__ import annotations

from collections.abc import Sequence

from stl_pi2.errors import InputError
from stl_pi2.results.driven import Uncertainty
from stl_pi2.ros.driving.link import Common, Link
from stl_pi2.ros.driving.twist_link import TwistLink
from stl_pi2.ros.sensing.covariance import CovarianceFeed
from stl_pi2.ros.sensing.feed import Feed, Stream
from stl_pi2.ros.sensing.signals import SignalFeed
from stl_pi2.ros.sensing.streams import CostmapStream, RobotStream, ScanStream, TrackStream
from stl_pi2.ros.sensing.walls import WallsFeed
from stl_pi2.world import World

_FIRST_VALUES = 1.2  # s; most bases tell their charge at least once a second
_CATCHING_UP = 0.05  # s for fresh odometry, after a map has been prepared


class Sensors:
    """`fault` reads what has come, and `update_world` hands it on."""

    def __init__(self, common: Common, links: Sequence[Link], world: World) -> None:
        self._endpoint = common.endpoint
        self._keeper = common.keeper
        self._world = world
        self._origin: float | None = None
        wiring = common.wiring
        bases = [link for link in links if isinstance(link, TwistLink)]
        own: list[RobotStream] = [
            *(ScanStream(common, link, world) for link in bases if link.wiring.scan),
            *(CostmapStream(common, link, world) for link in bases if link.wiring.costmap),
        ]
        # Tracks come first, so that the World knows which of a scan's hits are people.
        self._streams = [*(TrackStream(common, name, bases, world) for name in wiring.tracks), *own]
        self._signals = [SignalFeed(common, name, world) for name in wiring.signals]
        self._covariances = [
            CovarianceFeed(common, link)
            for link in bases
            if link.wiring.covariance or link.wiring.pose
        ]
        self._walls = [
            WallsFeed(common, link) for link in bases if link.wiring.match_to and link.wiring.scan
        ]
        self._feeds: list[Feed] = [*self._signals, *self._streams, *self._covariances, *self._walls]
        self._bases = bases
        filled = {*wiring.tracks, *(stream.region for stream in own)}
        for region in sorted(set(world.problem.surroundings.regions) - filled):
            self._endpoint.log.warning(f"no topic is wired to '{region}', so it stays empty")
        self._has_connected = False

    @property
    def localisation(self) -> dict[str, Uncertainty]:
        """How uncertain each robot's localiser has been, as far as anything tells."""
        found = {
            feed.robot: feed.uncertainty for feed in self._covariances if feed.uncertainty.mean
        }
        for link in self._bases:
            if link.matcher is not None:
                stated = found.get(link.name, Uncertainty())
                found[link.name] = stated._replace(matched=link.matcher.largest_shift)
        return found

    def connect(self) -> None:
        """Wait for a usable message of each stream. The robots must have reported before."""
        if not self._has_connected:
            self._has_connected = True
            self._await_first_values()
        for stream in self._streams:
            self._await(stream)

    def survey(self) -> None:
        """Look for publishers that have come."""
        for feed in self._feeds:
            feed.survey()

    def fault(self, now: float) -> str:
        """Say why the robots must stop; empty if they need not."""
        return next(filter(None, [feed.fault(now) for feed in self._feeds]), "")

    def count_from(self, origin: float, runs_on: bool) -> None:
        """Let the World's time be 0 when ours is `origin`.

        It `runs_on` if only our clock has jumped. Otherwise a new control loop begins.
        """
        if self._origin is not None and not runs_on:
            self._world.move_origin(origin - self._origin)
        self._origin = origin

    def update_world(self, now: float) -> None:
        assert self._origin is not None
        for feed in self._feeds:
            while feed.updates:
                time, update = feed.updates.popleft()
                update(min(time, now) - self._origin)

    def _await_first_values(self) -> None:
        """Give a map and a battery's charge the time to come. A button may say nothing."""
        began = self._keeper.now()

        def have_told() -> bool:
            self._refuse_misfits()
            awaited = [walls for walls in self._walls if walls.grid is None]
            if self._keeper.now() - began > _FIRST_VALUES:  # a map is large, and sure to come
                return not any(walls.is_subscribed for walls in awaited)
            return not awaited and all(signal.updates for signal in self._signals)

        patience = _FIRST_VALUES if self._keeper.lockstep else self._endpoint.wait_timeout
        self._endpoint.pause(patience, have_told)
        for reason in filter(None, [walls.start_matching() for walls in self._walls]):
            self._endpoint.log.warning(reason)
        self._endpoint.pause(_CATCHING_UP if self._walls else 0.0)
        for signal in self._signals:
            if not signal.is_subscribed:
                self._endpoint.log.warning(
                    f"nothing publishes {signal.topic} yet; until then the signal "
                    f"'{signal.name}' keeps its first value"
                )

    def _await(self, stream: Stream) -> None:
        def is_fresh() -> bool:
            self._refuse_misfits()
            return stream.is_fresh(self._keeper.now())

        what = f"a usable {stream.what} on {stream.topic}"
        self._endpoint.wait_for(what, is_fresh, lambda: stream.cause)

    def _refuse_misfits(self) -> None:
        self.survey()
        for feed in (*self._signals, *self._streams):
            if feed.refusal:
                raise InputError(feed.refusal)
