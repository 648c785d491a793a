"""The delivered filter on many paths at once."""

import numpy as np

from surefilter.equations._filter import as_run
from surefilter.equations._running.stepper import Stepper
from surefilter.plugin import Array, Problem


class Fleet:
    """Arrays have a row for each name and a column for each path. The filter computes in its own precision."""

    def __init__(self, problem: Problem) -> None:
        system, used, self.L = as_run(problem)
        self.Gamma, self.due, self.measures = used.Gamma, system.due, system.measures
        self.first_estimate, self.nearest = system.first_estimate, system.precision.nearest
        self._stepper, self._precision = Stepper(system, used, self.L, many=True), system.precision.name

    def step(self, k: int, xh: Array, y: Array, u: Array) -> tuple[Array, Array]:
        """The states and outputs that it reports at sample k, and its estimate before the next sample."""
        stepper, due = self._stepper, self.due[k % len(self.due)]
        before, readings, inputs = (list(values.astype(self._precision)) for values in (xh, y, u))
        innovations = stepper.innovations(before, readings, inputs)
        after = stepper.updated(before, [i if is_due else 0.0 for i, is_due in zip(innovations, due, strict=True)])
        reported = np.array(after + stepper.outputs(after, inputs), dtype=float)
        return reported, np.array(stepper.predicted(after, inputs), dtype=float)

    def linearised_errors(self, Jf: Array, Jh: Array, sampled: bool) -> tuple[Array, Array]:
        """For each path, the matrices of the update at each phase, I - L_k Jh, and of the prediction."""
        identity = np.eye(len(self.L))
        updates = identity - (self.L * self.due[:, None, :])[:, None] @ Jh
        return updates, Jf if sampled else identity + self.Gamma @ Jf
