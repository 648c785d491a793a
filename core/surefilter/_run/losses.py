"""Lost packets, and whether the chance of loss that a design allows for can explain them."""

import math

import attrs
import numpy as np

from surefilter._types import Array

EXCLUDED = 1e-6  # a chance so small that the model all but excludes it


@attrs.frozen(eq=False)
class Losses:
    """Page's cumulative sums, which weigh the latest samples as evidence against independent losses of chance p.

    One rival says that the link is down, and the other that it loses packets with the chance sqrt(p).
    """

    run: float = 0.0  # losses in a row
    evidence: float = 0.0  # the logarithm of the second rival's likelihood ratio

    def after(self, p: float, absent: Array, lost: Array) -> tuple["Losses", Array]:
        """The sums after these rows, and the rows whose losses are too many. `absent` samples precede each row."""
        enough, rival = -math.log(EXCLUDED), math.sqrt(p)
        per_loss, per_arrival = math.log(rival / p), math.log((1 - rival) / (1 - p))
        losses = absent + lost

        count = self.run + np.cumsum(losses)
        at_last_arrival = np.maximum.accumulate(np.where(lost, 0, count))
        run = count - np.append(0, at_last_arrival[:-1])

        walk = self.evidence + np.cumsum(losses * per_loss + ~lost * per_arrival)
        evidence = walk - np.minimum.accumulate(np.minimum(walk, 0))

        too_many = (losses > 0) & ((-run * math.log(p) > enough) | (evidence > enough))
        return Losses(float(count[-1] - at_last_arrival[-1]), float(evidence[-1])), too_many
