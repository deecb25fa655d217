"""The command line: `python -m fce_dpc_ros COMMAND`, or `ros2 run fce_dpc_ros COMMAND`.

Commands import what they need when they run, so that each works without the others' packages,
and `--help` compiles nothing.
"""

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from . import __version__
from .errors import DependencyError, FceError, ParameterError
from .threads import use_one_blas_thread


def _controller(arguments: Sequence[str]) -> None:
    """Run the controller node."""
    from .ros.process import given_switches, parameter_files, run_node

    def make() -> Any:
        from .ros.controller_node import ControllerNode

        return ControllerNode(parameter_files(arguments), given_switches(arguments))

    run_node(make, _ros_arguments(_controller, arguments))


def _plant(arguments: Sequence[str]) -> None:
    """Run the simulated plant's node."""
    from .ros.process import run_node

    def make() -> Any:
        from .ros.sim.plant_node import PlantNode

        return PlantNode()

    run_node(make, _ros_arguments(_plant, arguments))


def _sim(arguments: Sequence[str]) -> None:
    """Run both nodes on this machine and plot the result."""
    from .ros.sim.processes import run_simulation
    from .sim.options import ARGUMENTS, variant_name

    parser = _parser(_sim)
    parser.epilog = "\n".join(f"  {name + ':=':14}{text}" for name, (_, text) in ARGUMENTS.items())
    parser.add_argument("settings", nargs="*", metavar="NAME:=VALUE", help="as for sim.launch.py")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the plot")
    options = parser.parse_intermixed_args(arguments)
    if malformed := [text for text in options.settings if ":=" not in text]:
        raise ParameterError(f"'{malformed[0]}': write each setting as NAME:=VALUE")
    settings = dict(text.split(":=", 1) for text in options.settings)
    name, plant = variant_name(settings), settings.get("plant", "paper")
    result = settings["result_file"] = settings.get("result_file") or f"{options.out / plant}.npz"
    options.out.mkdir(parents=True, exist_ok=True)
    run_simulation(settings)
    from .sim.plots import report_run

    print(report_run(Path(result), name, options.out / f"{name}.png", settings))
    picture, first = (options.out / f"{each}.png" for each in (name, plant))
    if picture.exists() and not first.exists():  # scripts look for it under the plant's name
        first.write_bytes(picture.read_bytes())


def _study(arguments: Sequence[str]) -> None:
    """Repeat the paper's study."""
    parser = _parser(_study)
    parser.add_argument("--seeds", type=_positive(int), default=100)
    parser.add_argument("--out", type=Path, default=Path("results/study"))
    options = parser.parse_args(arguments)
    from .sim.study import run_study

    print(f"{run_study(options.seeds, options.out)}\nFigures: {options.out}")


def _info(arguments: Sequence[str]) -> None:
    """List the topics of a bag or ULog, or a table's columns."""
    from .replay.info import describe, format_description

    parser = _parser(_info)
    parser.add_argument("log", type=Path)
    parser.add_argument("--json", action="store_true")
    _add_encoding(parser)
    options = parser.parse_args(arguments)
    description = describe(options.log, options.encoding)
    print(json.dumps(description, indent=2) if options.json else format_description(description))


def _replay(arguments: Sequence[str]) -> None:
    """Turn a recording into a report, a model and a parameter file."""
    from .replay.request import TIME_UNITS, Request
    from .wizard.meaning import KINDS

    parser = _parser(_replay)
    parser.epilog = "SEL is /topic:field.path, a column's name, or its number from 1."
    parser.add_argument("log", type=Path, help="a bag, a ULog, a table, or a LeRobot dataset")
    for name in ("input", "output", "reference"):
        parser.add_argument(
            f"--{name}", dest=f"{name}s", action="append", default=[], metavar="SEL",
            help="repeat for each channel",
        )  # fmt: skip
    parser.add_argument("--out", type=Path, default=Path("report"), metavar="DIR")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--period", type=_positive(float), metavar="S", help="seconds per sample")
    parser.add_argument("--start", type=float, metavar="S", help="seconds from the first sample")
    parser.add_argument("--end", type=float, metavar="S")
    parser.add_argument("--stamps", choices=("auto", "header", "receive"), default="auto")
    parser.add_argument("--time", metavar="SEL", help="a table's time column, or 'none'")
    parser.add_argument("--time-unit", choices=TIME_UNITS, help="of that column's numbers")
    parser.add_argument(
        "--source", metavar="COLUMN=VALUE", help="keep one device's rows; in a bag, frame_id=VALUE"
    )
    parser.add_argument("--trace", metavar="TOPIC", help="which controller's trace or state")
    parser.add_argument("--decimal", choices=(".", ","), help="a table's decimal mark")
    parser.add_argument("--takes", choices=KINDS, default="", help="effort says it is no drive")
    parser.add_argument("--urdf", type=Path, metavar="FILE", help="in place of a bag's own")
    parser.add_argument("--params", type=Path, metavar="YAML", help="the controller's parameters")
    _add_encoding(parser)
    request = Request(**vars(parser.parse_args(arguments)))
    from .replay.run import replay

    print(replay(request))


def _init(arguments: Sequence[str]) -> None:
    """Write a parameter file for the running robot, or for the one in a bag."""
    from .replay.survey import survey_bag
    from .wizard.meaning import KINDS, Meaning
    from .wizard.session import file_for

    parser = _parser(_init)
    parser.epilog = "SEL is /topic or /topic:field.path. A base or an arm usually needs none."
    parser.add_argument("bag", nargs="?", type=Path)
    parser.add_argument("--out", type=Path, default=Path("robot.yaml"), metavar="FILE")
    for name in ("min", "max"):
        parser.add_argument(f"--{name}", nargs="+", type=float, default=[], help="per command")
    for name in ("input", "output"):
        parser.add_argument(f"--{name}", action="append", default=[], metavar="SEL")
    parser.add_argument("--takes", choices=KINDS, default="", help="if no controller says so")
    parser.add_argument("--joints", nargs="+", default=[], help="likewise; in the command's order")
    parser.add_argument("--seconds", type=_positive(float), default=3.0, help="to listen for")
    options = parser.parse_args(arguments)
    if options.out.exists():
        raise ParameterError(f"--out: {options.out} exists; name a new file")
    if options.bag:
        topics = survey_bag(options.bag)
    else:
        try:
            from .ros.survey import survey_robot
        except ImportError as error:
            raise DependencyError(f"source ROS 2 first, or give a bag ({error})") from error
        print("Waiting for a robot's topics, for up to 15 s. Is it running?", flush=True)
        topics = survey_robot(options.seconds, [*options.input, *options.output])
    is_simulated = not options.bag and bool((clock := topics.get("/clock")) and clock.message)
    given, limits = Meaning(options.takes, options.joints), (options.min, options.max)
    selectors = options.output, options.input
    text, steps = file_for(topics, options.out, selectors, given, limits, is_simulated)
    options.out.write_text(text, encoding="utf-8")
    print(f"{text}\n{steps}", end="")


COMMANDS = {f.__name__[1:]: f for f in (_init, _controller, _plant, _sim, _study, _info, _replay)}


def _parser(command: Callable[[Sequence[str]], None]) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        f"fce_dpc_ros {command.__name__[1:]}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _ros_arguments(command: Callable[[Sequence[str]], None], arguments: Sequence[str]) -> list[str]:
    """Refuse what ROS would silently ignore, such as a parameter with no --ros-args before it."""
    parser = _parser(command)
    parser.add_argument("--ros-args", nargs="*", help="-p NAME:=VALUE, --params-file FILE, -r …")
    parser.parse_args(arguments[: [*arguments, "--ros-args"].index("--ros-args")])
    return [parser.prog, *arguments]


def _add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="a table's text encoding, such as cp1252")


def _positive(kind: type) -> Callable[[str], Any]:
    def positive_number(text: str) -> Any:
        if not 0 < kind(text) < float("inf"):
            raise ValueError(text)
        return kind(text)

    return positive_number


def main(arguments: Sequence[str] | None = None) -> int:
    use_one_blas_thread()
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if "--version" in (name, *rest[:1]):
        print(f"fce_dpc_ros {__version__}")
        return 0
    if name not in COMMANDS:
        print("usage: python -m fce_dpc_ros COMMAND [--help] | --version\n")
        print("\n".join(f"  {key:12}{command.__doc__}" for key, command in COMMANDS.items()))
        return 0 if name in ("-h", "--help") else 2
    try:
        COMMANDS[name](rest)
    except (FceError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def run_as_named() -> int:
    """The installed executables: each runs the command that it is named after."""
    return main([Path(sys.argv[0]).name, *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
