"""The file formats of a run folder. None of them can hold code."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.problem import Problem

_TREE = "tree"


def json_text(data: Any) -> str:
    """Return strict JSON. It has no infinity, so ±1e999 stands in, and null for NaN."""
    marker = "\0infinity"

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else f"{marker}{'+' if value > 0 else '-'}"
        return value

    text = json.dumps(finite(data), indent=2) + "\n"
    return text.replace(json.dumps(marker + "+"), "1e999").replace(
        json.dumps(marker + "-"), "-1e999"
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV with numbers at full precision."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return out.getvalue()


def trajectory_text(problem: Problem, states: Array, inputs: Array) -> str:
    """Return trajectory.csv. The last row's inputs are zero: the episode is over."""
    inputs = np.vstack([inputs, np.zeros(inputs.shape[1])])
    header, columns = ["t"], [problem.grid.times[:, None]]
    for robot, own_states, own_inputs in zip(
        problem.robots, problem.state_slices, problem.input_slices, strict=True
    ):
        header += robot.state_names + robot.input_names
        columns += [states[:, own_states], inputs[:, own_inputs]]
    return csv_text(header, np.hstack(columns).tolist())


def read_trajectory(path: Path, problem: Problem) -> tuple[Array, Array]:
    """Return the states and inputs of a trajectory.csv that `trajectory_text` wrote."""
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    table = np.array([line.split(",") for line in lines], dtype=float)
    if table.shape != (problem.grid.samples, header.count(",") + 1):
        raise ValueError("rows or columns are missing")
    column = header.split(",").index
    states = table[:, [column(name) for name in problem.state_names]]
    return states, table[:-1, [column(name) for name in problem.input_names]]


def pack(tree: Any) -> bytes:
    """Return an .npz of nested dicts and lists, whose leaves are arrays or JSON values."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"$array": name}

    text = json.dumps(tree, default=set_aside)
    arrays[_TREE] = np.frombuffer(text.encode(), dtype=np.uint8)
    return npz_bytes(arrays)


def unpack(path: Path) -> Any:
    arrays = read_npz(path)
    return json.loads(
        arrays[_TREE].tobytes(),
        object_hook=lambda item: arrays[item["$array"]] if "$array" in item else item,
    )


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    out = io.BytesIO()
    np.savez(out, **arrays)
    return out.getvalue()


def read_npz(path: Path) -> dict[str, Array]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)
