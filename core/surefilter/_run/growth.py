"""Whether an observer, which predicts the readings that it lacks, is stable with those that a recording has."""

import attrs
import numpy as np

from surefilter._numerics.systems import spectral_radius
from surefilter._run.linear import LinearRuntime, even_runs, step_matrices
from surefilter._types import Array

UNSTABLE = (
    "The filter is unstable at this rate of readings: it amplifies its own error from one gap to the next. "
    "Design it for the period at which the readings come"
)
AMPLIFIED = 100  # the growth of an error that counts as instability
FEWEST_GAPS = 3  # the first reading after one long gap may overshoot, in a filter that is stable all the same
ROUND = 12  # gaps after which a product that shrinks is dropped: whole cycles, if up to 4 sensors take turns
VANISHED = 1e-9


@attrs.frozen(eq=False)
class Growth:
    """`product` takes the filter's state across the latest `gaps` in the readings. It is None while none matters."""

    product: Array | None = None
    gaps: int = 0
    dropped: Array | bool = False  # in the latest step, for each channel
    unstable: bool = False

    def after(self, runtime: LinearRuntime, t: Array, missing: Array) -> "Growth":
        """The growth after the steps between the times `t`, given which readings are `missing` at each."""
        if self.unstable or (self.product is None and not missing.any()):
            return self
        product, gaps, dropped = self.product, self.gaps, self.dropped
        for first, last, step in even_runs(t, missing[:-1]):
            gap_opens = (missing[first] > dropped).any()
            dropped = missing[first]
            if gap_opens and product is not None:
                gaps += 1
                if gaps >= FEWEST_GAPS and _exceeds(product, AMPLIFIED):
                    return Growth(unstable=True)
                if gaps % ROUND == 0 and not _exceeds(product, 1):
                    product = None
            if product is None and dropped.any():
                product, gaps = np.eye(len(runtime.A)), 0
            if product is not None:
                A = step_matrices(runtime, step, dropped)[0]
                product = (A if last == first + 1 else np.linalg.matrix_power(A, last - first)) @ product
                if np.abs(product).max() < VANISHED:
                    product = None
        return Growth(product, gaps, dropped)


def _exceeds(product: Array, radius: float) -> bool:
    if np.abs(product).sum() <= radius:  # which saves most of the eigenvalues
        return False
    return not np.isfinite(product).all() or spectral_radius(product) > radius
