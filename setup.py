import sys
from glob import glob

from setuptools import find_packages, setup

PACKAGE = "fce_dpc_ros"
ROS_EXECUTABLES = ("init", "controller", "plant", "sim", "study", "info", "replay")

# colcon keeps executables in the package's own folder. pip puts them on the PATH, where names
# such as `info` would hide other programs.
if {"bdist_wheel", "editable_wheel", "dist_info"} & set(sys.argv):
    scripts = [f"{PACKAGE} = {PACKAGE}.__main__:main"]
else:
    scripts = [f"{name} = {PACKAGE}.__main__:run_as_named" for name in ROS_EXECUTABLES]

setup(
    name=PACKAGE,
    version="0.4.0",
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
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "daqp>=0.11",
        # Later releases would replace the NumPy 1.21 that Humble's Python 3.10 comes with.
        'numba>=0.55,<0.58; python_version < "3.11"',
        # Later ones cannot be imported beside the coverage 7.4 of Ubuntu 24.04.
        'numba>=0.57,<0.61; python_version == "3.12"',
        'numba>=0.57; python_version == "3.11" or python_version >= "3.13"',
        "numpy>=1.21",
        "pyyaml",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.8",
        "tqdm",
    ],
    extras_require={
        "plot": ["matplotlib>=3.5"],
        "ulog": ["pyulog"],
        "plants": ["mujoco", "tclab"],
        "outside": ["gymnasium[mujoco]", "gym-electric-motor", "rotorpy"],
        "peers": ["clspc", "deepctools"],
        "test": ["pytest<9"],
    },
    entry_points={"console_scripts": scripts},
    zip_safe=False,
)
