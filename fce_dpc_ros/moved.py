"""Keeps the module paths and names of earlier releases working. The project never uses them."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names today.
MOVED = {
    "core.adaptation": ["core.estimation.adaptation", "core.estimation.kernels"],
    "core.arx": ["core.estimation.arx", "arrays"],
    "core.baseline": ["core.laws.over_pid.pid"],
    "core.checkpoint": ["storage.checkpoint"],
    "core.controller": ["core.laws.law"],
    "core.errors": ["errors"],
    "core.estimation.adaptation": ["core.estimation.kernels"],
    "core.estimation.split_bank": ["core.estimation.kernels"],
    "core.estimator": ["core.estimation.estimator"],
    "core.fce": ["core.planning.fce"],
    "core.field_path": ["settings.field_path"],
    "core.history": ["core.estimation.history"],
    "core.identification": ["core.estimation.identification"],
    "core.guards": ["core.supervision"],
    "core.guards.freezes": ["core.supervision.freezes"],
    "core.guards.glitches": ["core.supervision.glitches"],
    "core.guards.outliers": ["core.estimation.outliers"],
    "core.laws.over_drive.guards": ["core.laws.over_drive.supervisor"],
    "core.laws.over_drive.learner": ["core.laws.over_drive.conversion"],
    "core.model": ["core.estimation.outliers", "core.estimation.kernels"],
    "core.parameter_file": ["settings.parameter_file"],
    "core.parameters": ["settings.parameters"],
    "core.planner": ["core.planning.planner"],
    "core.planning.correction": ["core.laws.over_pid.rollout"],
    "core.planning.sight": ["core.laws.standalone.stopping_distance"],
    "core.planning.stream": ["core.reference.stream"],
    "core.predictor": ["core.planning.predictor"],
    "core.prior": ["core.estimation.prior"],
    "core.qp": ["core.planning.qp"],
    "core.response": ["core.supervision.response"],
    "core.schema": ["settings.schema"],
    "core.start": ["core.startup.first_model"],
    "core.startup.baseline": ["core.laws.over_pid.pid", "core.laws.over_pid.polarity"],
    "core.startup.drift": ["core.laws.standalone.hold"],
    "core.startup.runaway": ["core.laws.standalone.runaway"],
    "core.supervision.baseline_watch": ["core.laws.over_pid.polarity"],
    "core.trace": ["loop.trace"],
    "core.validation": ["settings.validation"],
    "core.warmup": ["core.startup.warmup"],
    "loop.clock": ["motion.clock", "motion.scaling"],
    "loop.curve": ["motion.curve"],
    "loop.goal": ["motion.goal"],
    "loop.lockstep": ["loop.machine", "loop.sampling"],
    "loop.machine": ["loop.gate", "loop.outputs.commands"],
    "loop.plans": ["motion.plans"],
    "loop.reference": ["motion.reference", "motion.path"],
    "loop.streaming": ["loop.machine", "loop.outputs.plans"],
    "replay.analysis": ["replay.fitting.analysis"],
    "replay.bag": ["replay.readers.bag"],
    "replay.cells": ["replay.readers.cells"],
    "replay.changes": ["replay.fitting.changes"],
    "replay.charts": ["replay.results.charts"],
    "replay.columns": ["replay.readers.columns", "replay.readers.time_column"],
    "replay.decoding": ["replay.readers.decoding", "replay.readers.timebase.clocks"],
    "replay.export": ["replay.results.export"],
    "replay.grid": ["replay.fitting.grid", "replay.request"],
    "replay.playback": [
        "replay.fitting.playback",
        "replay.fitting.repetition",
        "replay.results.export",
    ],
    "replay.fitting.playback": ["replay.fitting.repetition", "replay.results.export"],
    "replay.report": ["replay.results.report"],
    "replay.responses": ["replay.fitting.responses"],
    "replay.salvage": ["replay.readers.salvage"],
    "replay.storage": ["replay.readers.storage"],
    "replay.summary": ["replay.fitting.summary", "replay.fitting.verdict"],
    "replay.table": ["replay.readers.table"],
    "ros.bridge": ["loop.bridge"],
    "ros.control_loop": ["loop.machine"],
    "ros.health": ["loop.health"],
    "ros.isolation": ["ros.sim.isolation"],
    "ros.plans": ["ros.trajectory_bytes"],
    "ros.plant_node": ["ros.sim.plant_node"],
    "ros.recorder": ["ros.sim.recorder"],
    "ros.sampling": ["loop.sampling"],
    "ros.simulation": ["ros.sim.processes"],
    "ros.supervisor": ["loop.supervisor"],
    "wizard.arms": ["wizard.description", "wizard.namespaces"],
    "wizard.survey": ["replay.survey"],
}
RENAMED = {"LockstepLoop": "Loop", "StreamingLoop": "Loop"}

# A module of today, the released names of some things in it, and what those are now called.
FORMER_NAMES = {
    "core.estimation.identification": {"liveliest": "most_excited"},
    "core.estimation.outliers": {
        "OutlierGate.doubting": "is_pending",
        "OutlierGate.doubts": "sets_aside",
    },
    "core.laws.over_pid.benefit": {
        "BenefitMonitor.forgive": "clear_alarm",
        "BenefitMonitor.give_way": "fade_out",
        "BenefitMonitor.objection": "fade_reason",
    },
    "core.laws.over_pid.polarity": {"PolarityCheck.doubt": "sign_problem"},
    "core.planning.fce": {"FceCost.pull_inputs_to": "set_input_reference"},
    "core.startup.warmup": {"USABLE_ROOM": "USABLE_MARGIN"},
    "core.supervision.benefit": {"Benefit.give_way": "fade_out"},
    "core.supervision.glitches": {"GlitchGate.believes": "accepts"},
    "core.supervision.predictions": {"PredictionMonitor.forgive": "clear_alarm"},
    "core.supervision.response": {"ResponseGuard.forgive": "clear_alarm"},
    "core.supervision.screen": {
        "Reading.believed": "accepted",
        "Reading.is_doubted": "is_rejected",
    },
    "loop.enabling": {"Switch.objection": "why_disabled"},
    "loop.faults": {"Faults.give_way": "yield_to_other_sender"},
    "loop.gate": {"Gate.hear_rival": "note_rival"},
    "loop.machine": {"Loop.hears_applied": "receives_applied"},
    "loop.outputs.output": {
        "Output.hear_applied": "receive_applied",
        "Output.hears_applied": "receives_applied",
        "Output.let_go": "release",
    },
    "motion.scaling": {
        "Scaling.hear": "receive",
        "Scaling.hear_state": "receive_state",
        "Scaling.is_heard": "is_known",
    },
    "ros.control_loop": {"ControlLoop.hears_applied": "receives_applied"},
    "settings.parameters": {"Settings.doubts_glitches": "rejects_glitches"},
}


def _add_former_names(module: ModuleType, names: Mapping[str, str]) -> None:
    for former, present in names.items():
        owner, _, member = former.rpartition(".")
        if owner:
            setattr(getattr(module, owner), member, _alias(present))
        else:
            setattr(module, former, getattr(module, present))


def _alias(name: str) -> property:
    return property(attrgetter(name), lambda self, value: setattr(self, name, value))


class _Finder:
    """A module that moved whole is the very same object under both paths. One that was split, or
    that stayed and lost some names, looks each missing name up in its new homes.
    """

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        package, _, released = name.partition(".")
        if package != __package__ or not (released in MOVED or released in FORMER_NAMES):
            return None
        # A moved package has its new home's path, where a module must not be loaded a second time.
        parent = sys.modules[name.rpartition(".")[0]].__name__
        present = PathFinder.find_spec(name, path) if name.startswith(f"{parent}.") else None
        homes = [f"{package}.{home}" for home in MOVED.get(released, ())]
        spec = present or ModuleSpec(name, None)
        spec.loader = _Loader(homes, spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, homes: list[str], source: Any) -> None:
        self._homes, self._source = homes, source

    def __getattr__(self, name: str) -> Any:
        """Tracebacks and tools ask a loader for the source, among other things."""
        return getattr(self._source, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._source:
            self._source.exec_module(module)
            _add_former_names(module, FORMER_NAMES.get(module.__name__.partition(".")[2], {}))
        elif len(self._homes) == 1:
            sys.modules[module.__name__] = importlib.import_module(self._homes[0])
            return
        else:
            for home in map(importlib.import_module, self._homes):
                vars(module).update({k: v for k, v in vars(home).items() if k[0] != "_"})

        if not self._homes:
            return

        def moved_name(name: str) -> Any:
            for home in map(importlib.import_module, [] if name[0] == "_" else self._homes):
                if hasattr(home, RENAMED.get(name, name)):
                    return getattr(home, RENAMED.get(name, name))
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = moved_name


def keep_released_paths() -> None:
    sys.meta_path.insert(0, _Finder())
