"""An outside node that waits until the graph has all that its argument lists, and names the rest.

The argument is JSON: for each node, the topics, services and parameters that it must have.
"""

import json
import sys
import time

import rclpy
from rcl_interfaces.srv import ListParameters

PATIENCE = 100  # s; only a failing test waits this long


def offered(probe, node):
    if node not in probe.get_node_names():
        return set()
    kinds = {
        "publishes": probe.get_publisher_names_and_types_by_node,
        "subscribes": probe.get_subscriber_names_and_types_by_node,
        "serves": probe.get_service_names_and_types_by_node,
    }
    found = {
        f"{kind} {name} {types[0].rpartition('/')[2]}"
        for kind, look_up in kinds.items()
        for name, types in look_up(node, "/")
    }
    client = probe.create_client(ListParameters, f"/{node}/list_parameters")
    if client.wait_for_service(2):
        answer = client.call_async(ListParameters.Request())
        rclpy.spin_until_future_complete(probe, answer, timeout_sec=5)
        found |= set(answer.result().result.names if answer.done() else [])
    probe.destroy_client(client)
    return found


def main(wanted):
    rclpy.init()
    probe, deadline = rclpy.create_node("probe"), time.monotonic() + PATIENCE
    while any(wanted.values()) and time.monotonic() < deadline:
        time.sleep(0.2)
        for node, items in wanted.items():
            if items:
                wanted[node] = sorted(set(items) - offered(probe, node))
    print(json.dumps({node: items for node, items in wanted.items() if items}))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
