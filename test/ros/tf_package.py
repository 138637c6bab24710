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
NEEDED = ("geometry_msgs", "std_msgs", "builtin_interfaces")
PARTS = ("generator_c", "generator_py", "typesupport_fastrtps_c", "typesupport_introspection_c")


def generate(folder):
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_c.cli import GenerateC
    from rosidl_generator_py.cli import GeneratePython
    from rosidl_typesupport_c.cli import GenerateCTypesupport
    from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport
    from rosidl_typesupport_introspection_c.cli import GenerateIntrospectionCTypesupport

    package = folder / "tf2_msgs"
    (package / "msg").mkdir(parents=True, exist_ok=True)
    (package / "msg/TFMessage.msg").write_text("geometry_msgs/TransformStamped[] transforms\n")
    shares = [PREFIX / "share" / name for name in NEEDED]
    convert_msg_to_idl(package, "tf2_msgs", Path("msg/TFMessage.msg"), package / "msg")
    definitions = [f"{package}:msg/TFMessage.idl"]
    supports = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
    GenerateIntrospectionCTypesupport("c").generate("tf2_msgs", definitions, shares, package)
    clashing = package / "msg/detail/tf_message__type_support.c"  # GenerateC writes one too
    clashing.rename(clashing.with_name("introspection.c"))
    for generator in (
        GenerateC("c"),
        GenerateFastRTPSCTypesupport("fastrtps_c"),
        GenerateCTypesupport("c", typesupport_implementations=supports),
        GeneratePython("py", typesupport_implementations=["rosidl_typesupport_c"]),
    ):
        generator.generate("tf2_msgs", definitions, shares, package)
    return package


def build(folder):
    package = generate(folder)
    headers = [folder, PREFIX / "include", *(PREFIX / "include").glob("*")]
    headers += [sysconfig.get_path("include"), np.get_include()]
    libraries = [f"{name}__rosidl_{part}" for name in NEEDED for part in PARTS]
    libraries += ["rosidl_typesupport_c", "rosidl_typesupport_fastrtps_c", "rosidl_runtime_c"]
    libraries += ["rosidl_typesupport_introspection_c", "rcutils", "fastcdr"]
    module = package / "tf2_msgs_s__rosidl_typesupport_c.so"
    sources = [*package.rglob("*.c"), *package.rglob("*.cpp")]
    flags = [*(f"-I{path}" for path in headers), f"-L{PREFIX / 'lib'}"]
    linked = [f"-l{library}" for library in (*libraries, "stdc++")]
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-w", *flags, *sources, *linked, "-o", module], check=True
    )
    for part in PARTS[2:]:  # the middleware loads these by name
        (folder / f"libtf2_msgs__rosidl_{part}.so").symlink_to(module.relative_to(folder))


if __name__ == "__main__":
    os.environ["AMENT_PREFIX_PATH"] = str(PREFIX)
    build(Path(sys.argv[1]).resolve())
