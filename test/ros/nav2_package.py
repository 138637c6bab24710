"""Builds the two actions of nav2_msgs that the server has, with the fields of one ROS release.

python nav2_package.py FOLDER humble|jazzy|kilted
"""

import sys
from pathlib import Path

from tf_package import build

POSE = "geometry_msgs/PoseStamped"
DURATION = "builtin_interfaces/Duration"
ERROR = ["uint16 error_code", "string error_msg"]
FEEDBACK = [f"{POSE} current_pose", f"{DURATION} navigation_time"]
FEEDBACK += [f"{DURATION} estimated_time_remaining", "int16 number_of_recoveries"]
FEEDBACK += ["float32 distance_remaining"]
MISSED = {
    "humble": ("int32", []),
    "jazzy": ("MissedWaypoint", ["uint32 index", f"{POSE} goal", ERROR[0]]),
    "kilted": (
        "WaypointStatus",
        ["uint8 FAILED=3", "uint8 waypoint_status", "uint32 waypoint_index"]
        + [f"{POSE} waypoint_pose", *ERROR],
    ),
}


def definitions(release):
    kind, missed = MISSED[release]
    loops = ["uint32 number_of_loops", "uint32 goal_index"] if missed else []
    error = ERROR if missed else []
    files = {f"msg/{kind}.msg": missed} if missed else {}
    files["action/NavigateToPose.action"] = [
        *(f"{POSE} pose", "string behavior_tree", "---"),
        *(error or ["std_msgs/Empty result"]),
        *("---", *FEEDBACK),
    ]
    files["action/FollowWaypoints.action"] = [
        *(*loops, f"{POSE}[] poses", "---"),
        *(f"{kind}[] missed_waypoints", *error, "---", "uint32 current_waypoint"),
    ]
    return {path: "\n".join(lines) + "\n" for path, lines in files.items()}


if __name__ == "__main__":
    build(Path(sys.argv[1]).resolve(), "nav2_msgs", definitions(sys.argv[2]))
