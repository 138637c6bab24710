from glob import glob

from setuptools import find_packages, setup

NAME = "stl_pi2"

setup(
    name=NAME,
    version="0.3.0",
    description="Learn feedback policies for signal temporal logic tasks, and run them in ROS 2",
    license="Apache-2.0",
    maintainer="The stl_pi2 maintainers",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "*/*.c", "*/*.h", "*/*/*.c", "*/*/*.h", "*/*.html"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
        (f"share/{NAME}/config/maps", glob("config/maps/*.*")),
        (f"share/{NAME}/config/studies", glob("config/studies/*.yaml")),
    ],
    install_requires=[
        "lark",
        "matplotlib",
        "numpy>=1.21",
        "Pillow",
        "PyYAML",
        "scipy>=1.8",
        "threadpoolctl",
        "tqdm",
    ],
    extras_require={
        # Third-party builds of ROS 2 for a venv. Never install them beside a sourced ROS.
        "ros": [
            "ros-rclpy==9.1.2",
            "ros-rmw-fastrtps-cpp",
            "ros-diagnostic-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-std-srvs",
            "ros-sensor-msgs",
            "ros-visualization-msgs",
        ],
        "bags": ["rosbags>=0.11.9"],
        "mujoco": ["mujoco"],
        "cluster": ["distributed"],
        "bench": ["casadi", "cma", "jax", "psutil", "pyvrp>=0.14", "rtamt==0.4.10", "stlpy==0.3.0"],
        "test": ["hypothesis", "psutil", "pytest"],  # colcon runs pytest if it finds it here
        "dev": [
            "distributed",
            "hypothesis",
            "mujoco",
            "mypy",
            "psutil",
            "pytest",
            "pytest-xdist",
            "rosbags>=0.11.9",
            "rtamt==0.4.10",
            "ruff",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            "stl-pi2 = stl_pi2.cli.main:main",
            "stl-pi2-node = stl_pi2.cli.node:main",
        ]
    },
    zip_safe=False,
)
