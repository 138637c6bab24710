"""stl-pi2 send"""

from __future__ import annotations

import argparse
import re

from stl_pi2.cli.main import MET, NOT_MET
from stl_pi2.errors import InputError
from stl_pi2.ros.supervisor import require_rclpy


def configure(parser: argparse.ArgumentParser) -> None:
    order = parser.add_mutually_exclusive_group(required=True)
    order.add_argument("formula", nargs="?", metavar="FORMULA", help="its clock starts now")
    order.add_argument("--goal", nargs="+", type=float, metavar="N", help="X Y, or X Y YAW")
    order.add_argument("--cancel", action="store_true", help="cancel all jobs, or the robot's")
    parser.add_argument(
        "--robot", default="", metavar="NAME", help="for a goal; default: the first"
    )
    parser.add_argument("--namespace", default="", metavar="NAME", help="the server's")


def run(arguments: argparse.Namespace) -> int:
    if arguments.goal and len(arguments.goal) not in (2, 3):
        raise InputError(f"--goal takes X Y or X Y YAW, not {len(arguments.goal)} numbers")
    if arguments.formula is not None and arguments.robot:
        raise InputError("a formula names its own robots, so it takes no --robot")
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", arguments.namespace, re.ASCII):
        raise InputError(f"--namespace: '{arguments.namespace}' is not a ROS name such as /site")
    require_rclpy()
    from stl_pi2.ros.endpoint import Endpoint, Interrupted
    from stl_pi2.ros.serving.sending import Sender

    try:
        with Endpoint("send") as endpoint:
            sender = Sender(endpoint, arguments.namespace)
            if arguments.cancel:
                print(sender.cancel(arguments.robot))
                return MET
            if arguments.goal:
                job = sender.send_goal(arguments.robot, arguments.goal)
            else:
                job = sender.send_task(arguments.formula)
            _show(job)
            if endpoint.told_to_end:
                raise Interrupted
    except Interrupted:
        raise KeyboardInterrupt from None
    return MET if job["satisfied"] == "true" else NOT_MET


def _show(job: dict[str, str]) -> None:
    outcome = f"{job['name']} {job['state']}{': ' if job['reason'] else ''}{job['reason']}"
    if job["state"] == "rejected":
        raise InputError(outcome)
    saved = f"Saved in {job['record']}." if job["record"] else ""
    print("\n".join(filter(None, [outcome, job["verdict"], saved])))
