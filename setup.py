import sys
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "fce_dpc_ros"
ROS_EXECUTABLES = ("init", "controller", "plant", "sim", "study", "info", "replay")


def requirements(name: str) -> list[str]:
    lines = (Path(__file__).parent / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


# colcon keeps executables in the package's own folder. pip puts them on the PATH, where names
# such as `info` would hide other programs.
if {"bdist_wheel", "editable_wheel", "dist_info"} & set(sys.argv):
    scripts = [f"{PACKAGE} = {PACKAGE}.__main__:main"]
else:
    scripts = [f"{name} = {PACKAGE}.__main__:run_as_named" for name in ROS_EXECUTABLES]

setup(
    name=PACKAGE,
    version="0.6.0",
    description="Adaptive data-driven predictive control for plants with no model.",
    license="Apache-2.0",
    maintainer="fce_dpc_ros maintainers",
    maintainer_email="maintainers@example.org",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={
        PACKAGE: [
            "py.typed",
            "replay/results/page.html",
            "replay/results/charts.js",
            "ros/sim/*.xml",
        ]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml", "requirements/pip.txt", "requirements/dynamics.txt"]),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[*requirements("pip"), "numpy>=1.21", "pyyaml", "scipy>=1.8", "tqdm"],
    extras_require={
        "dynamics": requirements("dynamics"),
        "plot": ["matplotlib>=3.5"],
        "parquet": ["pyarrow"],
        "ulog": ["pyulog"],
        "plants": ["mujoco", "tclab"],
        "outside": ["gymnasium[mujoco]", "gym-electric-motor", "rotorpy"],
        "peers": ["clspc", "deepctools"],
        "test": ["pytest<9"],
    },
    entry_points={"console_scripts": scripts},
    zip_safe=False,
)
