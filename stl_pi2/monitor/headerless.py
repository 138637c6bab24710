"""Names the columns of `ros2 topic echo --csv`, which prints a message's fields with no header."""

from __future__ import annotations

import re
from collections.abc import Sequence

_STAMP = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_TEXT = re.compile(r"\s*(?![-+]?([0-9.]|inf|nan)|true$|false$)", re.IGNORECASE)


def _fields(prefix: str, names: Sequence[str]) -> list[str]:
    return [f"{prefix}.{name}" for name in names]


def _array(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


_POSE = _fields("position", "xyz") + _fields("orientation", "xyzw")
_TWIST = _fields("linear", "xyz") + _fields("angular", "xyz")
_UNCERTAIN_POSE = _fields("pose", _fields("pose", _POSE) + _array("covariance", 36))
_UNCERTAIN_TWIST = _fields("twist", _fields("twist", _TWIST) + _array("covariance", 36))
_ODOMETRY = ["child_frame_id", *_UNCERTAIN_POSE, *_UNCERTAIN_TWIST]
# The fields after the header, of the types that a robot's recording is likely to be.
_TYPES = {
    "PoseStamped": _fields("pose", _POSE),
    "PoseWithCovarianceStamped": _UNCERTAIN_POSE,
    "TwistStamped": _fields("twist", _TWIST),
    "Imu": [
        *_fields("orientation", "xyzw"),
        *_array("orientation_covariance", 9),
        *_fields("angular_velocity", "xyz"),
        *_array("angular_velocity_covariance", 9),
        *_fields("linear_acceleration", "xyz"),
        *_array("linear_acceleration_covariance", 9),
    ],
}


def starts_with_a_stamp(row: Sequence[str]) -> bool:
    """Say whether a row begins as a message with a header does: seconds, nanoseconds, a frame."""
    whole = len(row) > 3 and all(re.fullmatch(r"\s*[0-9]{1,10}(\.0)?\s*", cell) for cell in row[:2])
    return whole and float(row[1]) < 10**9 and bool(_TEXT.match(row[2]))


def echoed_columns(row: Sequence[str]) -> tuple[list[str], str]:
    """Return names for a stamped row's columns, and a sentence that says what was assumed."""
    count = len(row) - len(_STAMP)
    kind, names = "", [f"column{number}" for number in range(len(_STAMP) + 1, len(row) + 1)]
    if not _TEXT.match(row[len(_STAMP)]):
        kind = next((name for name, fields in _TYPES.items() if len(fields) == count), "")
        names = _TYPES.get(kind, names)
    elif count <= len(_ODOMETRY) and not any(map(_TEXT.match, row[len(_STAMP) + 1 :])):
        kind, names = "Odometry", _ODOMETRY[:count]
    rest = f"the fields of {kind}" if kind else "column4, column5 and so on"
    return _STAMP + names, (
        f"there is no header, so the columns are read as from 'ros2 topic echo --csv': "
        f"a stamp, a frame, and {rest}; --columns names them otherwise"
    )
