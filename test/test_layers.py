"""The architecture's rules, read off the imports."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import stl_pi2

PACKAGE = Path(stl_pi2.__file__).parent
BASICS = {"arrays", "blas", "errors", "files", "limits", "text", "__version__"}
BASICS |= {"compiler", "stopping"}
LAYERS = ["logic", "scenario", "world", "guide", "simulation", "planning", "learning", "robot_io"]
LAYERS += ["driving", "results", "monitor", "drawing", "job", "api", "replaying", "study"]
LAYERS += ["ros", "cli"]
RELEASED_PATHS = {PACKAGE / "results/plots.py"}  # thin modules that point to a name's new home


def files_of(layer):
    files = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert files
    return [file for file in files if file not in RELEASED_PATHS]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def roots(file):
    return {name.split(".")[0] for name in imports(file)}


def layers_used_by(layer):
    names = (name for file in files_of(layer) for name in imports(file))
    return {name.split(".")[1] for name in names if name.startswith("stl_pi2.")} - BASICS


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_list(layer):
    assert layers_used_by(layer) <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_every_part_is_a_layer_or_basic():
    parts = {path.stem for path in PACKAGE.glob("[a-z]*.py")}
    parts |= {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert parts <= {*LAYERS, *BASICS}


@pytest.mark.parametrize("layer", ["world", "guide", "planning", "learning", "driving"])
def test_what_decides_cannot_see_the_plant(layer):
    assert "simulation" not in layers_used_by(layer)
    for file in files_of(layer):
        assert not [name for name in imports(file) if "scenario.plant" in name or "loading" in name]


@pytest.mark.parametrize("layer", ["learning", "driving"])
def test_planning_is_entered_through_the_planner(layer):
    names = (name for file in files_of(layer) for name in imports(file))
    used = {name.split(".")[2] for name in names if name.startswith("stl_pi2.planning.")}
    assert used <= {
        "planner",
        "conditions",
        "plans",
        "model",
        "drift",
        "lqr",
        "remainder",
    }


def test_only_the_ros_folder_imports_rclpy():
    users = [file for file in PACKAGE.rglob("*.py") if "rclpy" in roots(file)]
    assert {file.relative_to(PACKAGE).parts[0] for file in users} == {"ros"}


def test_a_plain_run_loads_no_part_that_it_does_without(tmp_path):
    program = (
        "import sys; from stl_pi2.cli.main import main; "
        f"main(['learn', 'simple', '--out', {str(tmp_path)!r}]); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "stl_pi2.planning.search" in loaded
    assert not loaded & {"scipy", "matplotlib", "stl_pi2.scenario.maps", "stl_pi2.planning.fleets"}
