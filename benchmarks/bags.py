"""How the time and memory of `stl-pi2 monitor` grow with the odometry messages in a bag."""

from __future__ import annotations

import json
import math
import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer

from benchmarks.bag_writing import NS, TYPES, odometry
from benchmarks.measuring import print_header, print_row

MESSAGES = (250_000, 1_000_000)
KIND = "nav_msgs/msg/Odometry"
FORMULA = "always (outside(robot, obstacle) and eventually[0,10] robot.x > 1)"
MARK = 123.456  # stands where x goes


def write_odometry(path: Path, count: int, storage: StoragePlugin) -> None:
    """Patch one serialised message, which is several times faster than making each."""
    data = bytearray(TYPES.serialize_cdr(odometry(0, (MARK, 0, 0, 0)), KIND))
    at = data.index(struct.pack("<d", MARK))
    with Writer(path, version=9, storage_plugin=storage) as writer:
        connection = writer.add_connection("/robot/odom", KIND, typestore=TYPES)
        for k in range(count):
            stamp = 1_700_000_000 * NS + k * 20_000_000 + k * 7919 % 1_000_000  # 50 Hz, with jitter
            struct.pack_into("<iI", data, 4, *divmod(stamp, NS))
            struct.pack_into("<d", data, at, 2.5 + 2 * math.sin(k / 50))
            writer.write(connection, stamp, bytes(data))


def measure(path: Path, count: int) -> tuple[float, float]:
    """Return the whole process's CPU seconds and its peak megabytes."""
    command = [sys.executable, "-m", "stl_pi2", "monitor", FORMULA, str(path), "--json"]
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen(
            [*command, "--scenario", "simple"], stdout=out, stderr=subprocess.DEVNULL
        )
        usage = os.wait4(process.pid, 0)[2]
        out.seek(0)
        assert json.load(out)["samples"] == count
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main() -> None:
    print_header(f"`{FORMULA}` on a bag.", "Storage", "Messages", "CPU s", "µs a message", "MB")
    for storage in (StoragePlugin.MCAP, StoragePlugin.SQLITE3):
        for count in MESSAGES:
            with tempfile.TemporaryDirectory() as folder:
                write_odometry(Path(folder, "bag"), count, storage)
                seconds, megabytes = measure(Path(folder, "bag"), count)
            each = f"{1e6 * seconds / count:.0f}"
            print_row(storage.name, f"{count:,}", f"{seconds:.1f}", each, f"{megabytes:.0f}")


if __name__ == "__main__":
    main()
