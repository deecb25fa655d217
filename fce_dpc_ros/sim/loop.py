"""The closed loop in one process, with no ROS."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from .scenarios import Scenario

PREVIEW_ROWS = 32


class Policy(Protocol):
    def step(self, output: Array, reference: Array, /) -> Array: ...


class Run(NamedTuple):
    """The scored samples of one run, a row each. `inputs[t]` was sent after `outputs[t]`."""

    outputs: Array
    references: Array
    inputs: Array

    @property
    def squared_error(self) -> Array:
        return ((self.outputs - self.references) ** 2).sum(axis=1)

    def stage_cost(self, q: float = 1e4) -> Array:
        """The paper's (y − y_r)² + u²/q at each sample."""
        return self.squared_error + (self.inputs**2).sum(axis=1) / q

    def summary(self) -> str:
        return (
            f"{len(self.outputs)} steps, mean cost {self.stage_cost().mean():.3g}, "
            f"median error {np.median(self.squared_error) ** 0.5:.3g}"
        )


class Experiment:
    """A scenario under way. The plant node and `simulate` both drive one of these."""

    def __init__(self, scenario: Scenario, seed: int, preview: bool) -> None:
        self.scenario = scenario
        self.plant = scenario.plant(seed, scenario.noise)
        self.time = -scenario.lead_in
        self._rows = PREVIEW_ROWS if preview and (scenario.planned or not scenario.glide) else 1
        self._references = scenario.reference(
            self.time, scenario.lead_in + scenario.steps + self._rows
        )
        self._outputs: list[Array] = []
        self._inputs: list[Array] = []

    @property
    def finished(self) -> bool:
        return self.time >= self.scenario.steps

    @property
    def reference(self) -> Array:
        """The preview from now on; a single row where there is no preview."""
        start = self.time + self.scenario.lead_in
        return self._references[start : start + self._rows]

    def apply(self, command: Array) -> None:
        if self.time >= 0:
            self._outputs.append(self.plant.output)
            self._inputs.append(np.array(command))
        self.time += 1
        self.plant.advance(command, self.time)

    def result(self) -> Run:
        references = self.scenario.reference(0, len(self._outputs))
        return Run(np.array(self._outputs), references, np.array(self._inputs))

    def run(self, policy: Policy) -> Run:
        while not self.finished:
            self.apply(policy.step(self.plant.output, self.reference))
        return self.result()


def simulate(scenario: Scenario, policy: Policy, seed: int = 0, preview: bool = False) -> Run:
    """Run `policy` against the scenario's plant from the lead-in to the end."""
    return Experiment(scenario, seed, preview).run(policy)
