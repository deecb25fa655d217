import sys
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "fce_dpc_ros"
ROS_EXECUTABLES = ("init", "controller", "plant", "sim", "study", "info", "replay")


def requirements(name: str) -> list[str]:
    lines = (Path(__file__).parent / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


if {"bdist_wheel", "editable_wheel", "dist_info"} & set(sys.argv):
    # pip puts executables on the PATH, where names such as `info` would hide other programs.
    scripts = [f"{PACKAGE} = {PACKAGE}.__main__:main"]
    # On Python 3.12, the Numba of pip.txt would replace the NumPy of a LeRobot environment. Later
    # ones load only beside a newer coverage than that of Ubuntu 24.04.
    from_pip = [line for line in requirements("pip") if '== "3.12"' not in line]
    from_pip += [f'{each}; python_version == "3.12"' for each in ("numba>=0.59", "coverage>=7.6.1")]
else:
    # colcon keeps executables in the package's own folder.
    scripts = [f"{name} = {PACKAGE}.__main__:run_as_named" for name in ROS_EXECUTABLES]
    from_pip = requirements("pip")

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
    install_requires=[*from_pip, "numpy>=1.21", "pyyaml", "scipy>=1.8", "tqdm"],
    extras_require={
        "dynamics": requirements("dynamics"),
        "plot": ["matplotlib>=3.5"],
        # Later versions do not load beside the NumPy 1 of Ubuntu 22.04 and 24.04.
        "parquet": ['pyarrow<26; python_version < "3.13"', 'pyarrow; python_version >= "3.13"'],
        "ulog": ["pyulog"],
        "plants": ["mujoco", "tclab"],
        "outside": ["gymnasium[mujoco]", "gym-electric-motor", "rotorpy"],
        "peers": ["clspc", "deepctools"],
        "test": ["pytest<9"],
    },
    entry_points={"console_scripts": scripts},
    zip_safe=False,
)
