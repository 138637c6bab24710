"""The few `gazebo.msgs` types that the bridge uses. Numbers are those of Gazebo's .proto files."""

import math
from collections.abc import Container

from gazebo.protobuf import decode, encode, unpack
from gazebo.robot import Pose


def velocity_command(speed: float, turn_rate: float) -> bytes:
    """A Pose as DiffDrivePlugin reads it: x is the speed, and yaw the clockwise turn rate."""
    # Being sent as an angle, a rate beyond π would wrap round and turn the other way.
    turn_rate = max(-3.14, min(3.14, turn_rate))
    return encode(_pose_fields(Pose(speed, 0.0, -turn_rate)))


def teleport_command(name: str, pose: Pose) -> bytes:
    """A Model with only its name and pose."""
    return encode({1: name, 4: _pose_fields(pose)})


def touched(contacts: bytes) -> set[str]:
    """The names of the collisions in a Contacts."""
    return {name.decode() for contact in decode(contacts)[1] for name in unpack(contact, 1, 2)}


class PosesStamped:
    """The poses after one physics step. Decoding them is dear, so it waits until asked for."""

    def __init__(self, data: bytes) -> None:
        fields = decode(data)
        seconds, nanoseconds = unpack(fields[1][0], 1, 2)
        self.nanoseconds: int = seconds * 10**9 + nanoseconds
        self._entries = fields[2]

    def poses(self, names: Container[str]) -> dict[str, Pose]:
        poses = {}
        for entry in self._entries:
            name, position, orientation = unpack(entry, 1, 3, 4)
            if name.decode() in names:
                x, y, z, w = unpack(orientation, 2, 3, 4, 5)
                yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
                poses[name.decode()] = Pose(*unpack(position, 1, 2), yaw)
        return poses


def _pose_fields(pose: Pose) -> dict[int, dict[int, float]]:
    return {
        3: {1: float(pose.x), 2: float(pose.y), 3: 0.0},
        4: {2: 0.0, 3: 0.0, 4: math.sin(pose.yaw / 2), 5: math.cos(pose.yaw / 2)},
    }
