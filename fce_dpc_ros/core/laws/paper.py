"""Algorithm 1 of "Forgetting While Remembering": recursive, FCE-minimising predictive control."""

from ...arrays import Array
from ...compiled import compile_now
from ..estimation import kernels as estimation
from ..model import Model
from ..planning import kernels as planning
from ..reference.target import Target
from ..supervision.screen import Reading
from .law import Law, Proposal

compile_now(*estimation.FOR_ALGORITHM_1, *planning.FOR_ALGORITHM_1)


class PaperLaw(Law):
    """What `preset: paper` runs. The numbers in the comments are the algorithm's lines."""

    NAME = "paper"

    def step(self, reading: Reading, target: Target) -> Proposal:
        model = self.learner.model
        if model is None:
            return self._without_model(self._offline_experiment(reading.output))
        planner, output = self.planner or self._build_planner(model), model.scaled(reading.output)
        if model.history.cleared:
            model.history.refill(output)

        # 1. Using θ̂_{t|t−1} and Σ_{t|t−1}, find the u_f that minimises the FCE. y_t is not used.
        reference = target.rows(planner.horizon, 1, self.settings.predict_reference)
        self.plan = planner.plan(reference, self.command, None)

        # 2. Apply its first entry as u_t, and measure y_t.
        command = self._first_entry(model)

        # 3. Take the Newton step on α_t. 4. With C_t and y_t, iterate the Kalman filter.
        model.measure(output, learn=not self.learner.frozen)
        return self._proposal(command)

    def _first_entry(self, model: Model) -> Array:
        if not (self.planner and self.plan):
            return self._after_failed_solve(model, self.command)
        self.failures = 0
        return self._dithered(self.planner.first_input(self.plan))

    def _offline_experiment(self, output: Array) -> Array:
        """Before the algorithm starts, an open-loop test signal gives the data for σ²."""
        if self.learner.gave_up:
            return self.command
        self.learner.warmup.add(output, self.command)
        return self.learner.warmup.signal(self.settings, self.random)
