"""How a receiver knows the link's state: by the age of what arrives, and by counting the losses in a row."""

import attrs
import numpy as np

from surefilter.plugin import Array


@attrs.frozen
class Receiver:
    """The first states have these `ages`, and `lost_states` more follow."""

    ages: tuple[int, ...]
    lost_states: int

    def arrivals(self, is_blank: Array, u: Array) -> Array:
        """For each row the state of its age, or -1 for a loss. `u` is (rows, 1), or (rows, 0) if every age is 0."""
        age = u[:, 0] if u.shape[1] else np.zeros(len(u))
        matches = (age[:, None] == np.array(self.ages)) & ~is_blank[:, None]
        return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)

    def states(self, arrivals: Array, losses: Array) -> Array:
        """The state of each step, given the `losses` in a row up to it. With no lost state, a loss takes the first."""
        lost = len(self.ages) - 1 + np.minimum(losses, self.lost_states) if self.lost_states else 0
        return np.where(arrivals >= 0, arrivals, lost)


def losses_in_a_row(is_lost: Array, before: int) -> Array:
    """At each step, counting it. The steps follow `before` losses in a row."""
    steps = np.arange(len(is_lost))
    latest_arrival = np.maximum.accumulate(np.where(is_lost, -1 - before, steps))
    return np.asarray(steps - latest_arrival)
