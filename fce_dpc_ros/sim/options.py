"""The plant node's parameters, and the launch arguments that become both nodes' parameters."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import ParameterError
from ..settings.parameter_file import (
    read_parameter_file,
    read_settings_file,
    shipped_config,
    with_lists,
)
from ..settings.parameters import ARRAY_TYPE, SCHEMA, check_values
from ..settings.schema import Spec
from ..settings.validation import resolve
from .loop import Experiment
from .scenarios import NOISY, QUIET, RECIPES, SCENARIOS

PLANT_SCHEMA = {
    "plant": Spec(str, "paper", "Which plant to simulate.", choices=tuple(SCENARIOS)),
    "seed": dataclasses.replace(SCHEMA["seed"], description="Seed of the noise."),
    "noise": Spec(float, None, "Deviation of the noise. Unset: the plant's own.", low=0, high=1e6),
    "steps": Spec(int, 1000, "Samples to run after the lead-in.", low=1, high=10**7),
    "lead_in": Spec(
        int, None, "Unscored samples first. Unset: the plant's own.", low=0, high=10**6
    ),
    "preview": Spec(bool, True, "Publish the reference's future too."),
    "rate_hz": dataclasses.replace(SCHEMA["rate_hz"], description="Samples per second."),
    "lockstep": Spec(bool, False, "Wait for each command, and publish simulated time."),
    "record": Spec(str, "", "Record an MCAP bag in this new folder."),
    "result_file": Spec(str, "", "Save outputs, references, inputs and α to this .npz file."),
}

# name: (default, description). Every value is text, as `ros2 launch` gives it.
ARGUMENTS = {
    "plant": ("paper", f"One of {', '.join(SCENARIOS)}."),
    "seed": ("0", "Seed of the noise and the dither."),
    "noise": ("", f"Deviation of the noise; on the paper's plant quiet is {QUIET}, noisy {NOISY}."),
    "steps": ("1000", "Samples to run after the warm-up."),
    "regulariser": ("true", "false drops r, which leaves certainty equivalence."),
    "params_file": ("", "A parameter file for the controller, applied over the plant's config."),
    "lockstep": (
        "",
        "true runs on simulated time, false in real time (the default for robots).",
    ),
    "lead_in": ("", "Unscored samples before the run. Unset: enough for the warm-up."),
    "record": ("", "Record an MCAP bag in this new folder."),
    "result_file": ("", "Save the run's signals to this .npz file."),
    "domain_id": ("", "ROS domain of the simulation. Unset: an unused one."),
}
SPEAKS_ROBOT_MESSAGES = ("arm", "base", *RECIPES)
HAS_OWN_CLOCK = "gazebo"
_WORDS = {"true": True, "on": True, "false": False, "off": False}


def experiment_for(options: Mapping[str, Any]) -> Experiment:
    """`options` are the plant node's checked parameters."""
    changes = {k: options[k] for k in ("noise", "steps", "lead_in") if options[k] is not None}
    scenario = dataclasses.replace(SCENARIOS[options["plant"]], **changes)
    return Experiment(scenario, options["seed"], options["preview"])


def variant_name(arguments: Mapping[str, str]) -> str:
    """For a run's files: the plant, and each setting that makes the run differ."""
    parts = [arguments.get("plant") or ARGUMENTS["plant"][0]]
    for name in ("seed", "noise", "steps", "regulariser", "lockstep", "lead_in", "params_file"):
        if (value := arguments.get(name)) and value != ARGUMENTS[name][0]:
            parts.append(f"{name}-{Path(value).stem if name == 'params_file' else value}")
    return re.sub(r"[^\w.-]", "-", "_".join(parts))


def node_parameters(arguments: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The controller's and the plant's parameters for a simulation, both checked."""
    if unknown := set(arguments) - set(ARGUMENTS):
        raise ParameterError(f"{min(unknown)}: no such argument; allowed: {', '.join(ARGUMENTS)}")
    text = {name: arguments.get(name) or default for name, (default, _) in ARGUMENTS.items()}
    text["noise"] = str({"quiet": QUIET, "noisy": NOISY}.get(text["noise"], text["noise"]))
    text["lockstep"] = text["lockstep"] or str(text["plant"] not in SPEAKS_ROBOT_MESSAGES)
    given = {k: _parsed(text[k], spec) for k, spec in PLANT_SCHEMA.items() if k in text}
    plant = check_values(PLANT_SCHEMA, given)

    controller = {**read_parameter_file(shipped_config(plant["plant"])), "seed": plant["seed"]}
    overrides = read_settings_file(text["params_file"]) if text["params_file"] else {}
    controller.update(overrides)
    switch = Spec(bool, True, "")
    if not switch.check("regulariser", _parsed(text["regulariser"], switch), {}):
        controller["fce_weight"] = 0.0
    controller.pop("shadow", None)  # a replay exports it, but here is nobody else to watch
    controller["lockstep"] = plant["lockstep"]
    if plant["lockstep"]:
        for side in ("output", "reference", "command"):
            controller[f"{side}_topic"] = SCHEMA[f"{side}_topic"].default
            controller.update({f"{side}_type": ARRAY_TYPE, f"{side}_fields": None})

    settings = resolve(controller)
    plant["rate_hz"] = settings.rate_hz
    if plant["lead_in"] is None and settings.preset == "paper":
        # The paper's run starts where the offline data ends.
        plant["lead_in"] = settings.warmup_length
    checked = {name: getattr(settings, name) for name in controller}
    simulated = plant["lockstep"] or plant["plant"] == HAS_OWN_CLOCK
    return _for_ros({**checked, "use_sim_time": simulated}), _for_ros(plant)


def _parsed(text: str, spec: Spec) -> Any:
    if spec.kind is bool:
        return _WORDS.get(text.lower(), text)
    return int(text) if spec.kind is int and text.isdecimal() else text


def _for_ros(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in with_lists(values).items() if value not in (None, "")}
