"""Builds the package tf2_msgs, which has no wheel, from a one-line message definition.

    python tf_package.py FOLDER

FOLDER then goes on PYTHONPATH and LD_LIBRARY_PATH. The generators and headers come with the
wheels of rclpy, so this needs only a C++ compiler.
"""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

PREFIX = Path(sys.prefix)
NEEDED = ("geometry_msgs", "std_msgs", "builtin_interfaces", "action_msgs", "service_msgs")
NEEDED += ("unique_identifier_msgs",)
PARTS = ("generator_c", "generator_py", "typesupport_fastrtps_c", "typesupport_introspection_c")


def generate(folder, name, files):
    from rosidl_adapter.action import convert_action_to_idl
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_c.cli import GenerateC
    from rosidl_generator_py.cli import GeneratePython
    from rosidl_typesupport_c.cli import GenerateCTypesupport
    from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport
    from rosidl_typesupport_introspection_c.cli import GenerateIntrospectionCTypesupport

    package, definitions = folder / name, []
    for file, text in files.items():
        (package / file).parent.mkdir(parents=True, exist_ok=True)
        (package / file).write_text(text)
        convert = convert_msg_to_idl if file.endswith(".msg") else convert_action_to_idl
        convert(package, name, Path(file), (package / file).parent)
        definitions.append(f"{package}:{Path(file).with_suffix('.idl')}")
    shares = [PREFIX / "share" / needed for needed in NEEDED]
    supports = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
    GenerateIntrospectionCTypesupport("c").generate(name, definitions, shares, package)
    for clashing in list(package.glob("*/detail/*__type_support.c")):  # GenerateC writes them too
        clashing.rename(clashing.with_suffix(".introspection.c"))
    for generator in (
        GenerateC("c"),
        GenerateFastRTPSCTypesupport("fastrtps_c"),
        GenerateCTypesupport("c", typesupport_implementations=supports),
        GeneratePython("py", typesupport_implementations=["rosidl_typesupport_c"]),
    ):
        generator.generate(name, definitions, shares, package)
    return package


def build(folder, name, files):
    """`files` has the text of each definition, by its path in the package."""
    os.environ["AMENT_PREFIX_PATH"] = str(PREFIX)
    package = generate(folder, name, files)
    headers = [folder, PREFIX / "include", *(PREFIX / "include").glob("*")]
    headers += [sysconfig.get_path("include"), np.get_include()]
    libraries = [f"{needed}__rosidl_{part}" for needed in NEEDED for part in PARTS]
    libraries += ["rosidl_typesupport_c", "rosidl_typesupport_fastrtps_c", "rosidl_runtime_c"]
    libraries += ["rosidl_typesupport_introspection_c", "rcutils", "fastcdr"]
    libraries += ["action_msgs__rosidl_typesupport_c"]
    module = package / f"{name}_s__rosidl_typesupport_c.so"
    sources = [*package.rglob("*.c"), *package.rglob("*.cpp")]
    flags = [*(f"-I{path}" for path in headers), f"-L{PREFIX / 'lib'}"]
    linked = [f"-l{library}" for library in (*libraries, "stdc++")]
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-w", *flags, *sources, *linked, "-o", module], check=True
    )
    for part in PARTS[2:]:  # the middleware loads these by name
        (folder / f"lib{name}__rosidl_{part}.so").symlink_to(module.relative_to(folder))


if __name__ == "__main__":
    definition = {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n"}
    build(Path(sys.argv[1]).resolve(), "tf2_msgs", definition)
