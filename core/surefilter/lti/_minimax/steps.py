"""The steps of the design: polish a Kalman filter, find the floor, and if that is far, reduce an ideal filter."""

from contextlib import suppress

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._minimax.disturbances import pulse_floor, tone_floor
from surefilter.lti._minimax.kalman import Kalman
from surefilter.lti._minimax.mixture import floor_of, hardest_mixture
from surefilter.lti._minimax.polishing import BETAS, Tuned, polished, rated
from surefilter.lti._minimax.pool import Pool
from surefilter.lti._minimax.reduction import truncated
from surefilter.lti._nominal import CLOSE, EXTREME
from surefilter.lti._system import System
from surefilter.plugin import Array, spectral_radius

NEAR_FLOOR = 1.007  # a filter within this of the floor ends the design
HIGHER_FLOOR = 1.0002  # a mixture that gains less is taken for the same
NEAR_IDEAL = 1.004  # and so does one within this of hinf's ideal filter
FURTHER_ORDERS = (0, 1, 2, 4, 6)  # beyond the plant's, for "auto"
WORTH_AN_ORDER = 1.0025
IDEAL_PLANTS, SECTIONS = 4, 12  # whose Kalman filter, and how many delays for each reading, hinf's ideal filter has
BRISK = 10  # times the plants' fastest pole: a continuous filter that is faster is slowed, if that costs little
SLOWER = 3  # the factor of each such step
OVERSHOOT = 1.2  # a limit is soft, so a pole may end up about this far beyond it
AFFORDABLE = 1.006  # what slowing an extreme filter may cost. With the proof's gap it is under 1 %


@attrs.define(eq=False)
class Designer:
    """`order` is a number, or None to choose it. It keeps the best `floor` so far, and the `mixture` that has it."""

    pool: Pool
    order: int | None
    feedthrough: bool
    floor: float = 0.0
    mixture: Kalman | None = None
    reductions: dict[tuple[System, int], Tuned] = attrs.field(factory=dict)

    def design(self) -> Tuned:
        pool, order = self.pool, self.order or len(self.pool.centre.A)
        nominal = Kalman([pool.centre], np.ones(1), self.current).filter
        pool.allow_for(nominal.A)
        best = None
        if pool.measure != "hinf":  # the hardest mixture's filter is most often the shortest way to the floor
            with suppress(np.linalg.LinAlgError):
                self.raise_floor(rated(pool, nominal, pool.table(nominal), list(pool.plants), BETAS[0]))
                best = self.reduced(self.mixture.filter, order) if self.mixture else None
        if best is None or (not self.is_near_floor(best) and pool.has_time()):
            best = self.better(best, self.reduced(nominal, order))
            with suppress(np.linalg.LinAlgError):
                self.raise_floor(best)
        if (not self.is_near_floor(best) or order > best.order >= len(nominal.A)) and pool.has_time():
            with suppress(np.linalg.LinAlgError):
                best = self.from_ideal(best)
        zero = self.zero(best)
        return zero if zero.error <= best.error else self.mildest(best)

    def is_near_floor(self, tuned: Tuned) -> bool:
        return tuned.error <= NEAR_FLOOR * self.floor

    def better(self, earlier: Tuned | None, later: Tuned, worth: float = 1.0) -> Tuned:
        """The later filter, if it is better by the factor `worth` on the pool as it has grown."""
        if earlier is None:
            return later
        if earlier.error <= worth * later.error:
            earlier = rated(self.pool, earlier.filter, earlier.table, earlier.plants)
        return later if worth * later.error < earlier.error else earlier

    @property
    def current(self) -> bool:
        """Whether a Kalman filter may use the present reading."""
        return self.feedthrough and self.pool.centre.discrete

    def free(self, letters: str) -> str:
        """These matrices, and Df if it may be used. In continuous time it makes all but hinf infinite."""
        has_Df = self.current or (self.feedthrough and self.pool.measure == "hinf")
        return letters + "D" if has_Df else letters

    def reduced(self, f: System, order: int) -> Tuned:
        """The filter truncated to this order, and polished. That is done only once."""
        if (f, order) not in self.reductions:
            start = truncated(f, order, self.pool.table(f))
            self.reductions[f, order] = polished(self.pool, start, self.free("ABC"), self.pool.speed_limit)
            return self.reductions[f, order]
        known = self.reductions[f, order]
        return rated(self.pool, known.filter, known.table, known.plants)

    def zero(self, like: Tuned) -> Tuned:
        r, p = like.filter.D.shape
        f = System(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((r, 0)), np.zeros((r, p)), like.filter.discrete)
        return rated(self.pool, f, like.table, like.plants)

    def raise_floor(self, tuned: Tuned) -> None:
        if self.pool.measure == "hinf":
            self.floor = max(self.floor, tone_floor(tuned, self.pool.has_time))
        else:
            mixture = hardest_mixture(self.pool, tuned, self.current)
            if (floor := floor_of(mixture, self.pool.measure)) > HIGHER_FLOOR * self.floor:
                self.mixture, self.floor = mixture, floor

    def from_ideal(self, best: Tuned) -> Tuned:
        """Reducing a nearly ideal filter escapes local minima, which adding idle states to the present one does not."""
        ideal, goal = self.ideal(best)
        n = len(self.pool.centre.A)
        for order in [self.order] if self.order else [n + more for more in FURTHER_ORDERS]:
            if (best.error <= goal and not self.order) or not self.pool.has_time():
                break
            best = self.better(best, self.reduced(ideal, order), WORTH_AN_ORDER if order > (self.order or n) else 1)
        return best

    def ideal(self, best: Tuned) -> tuple[System, float]:
        """A nearly ideal filter of high order, and the error that is good enough."""
        if self.pool.measure != "hinf":
            return (self.mixture.filter if self.mixture else best.filter), NEAR_FLOOR * self.floor
        f = best.filter
        parts = [f, Kalman(*best.heaviest(IDEAL_PLANTS), self.current).filter]
        A = linalg.block_diag(
            *(part.A for part in parts if len(part.A)), np.kron(np.eye(f.D.shape[1]), self.chain()[0])
        )
        B = np.vstack([*(part.B for part in parts), np.kron(np.eye(f.D.shape[1]), self.chain()[1])])
        wide = System(A, B, np.pad(f.C, ((0, 0), (0, len(A) - len(f.A)))), f.D, f.discrete)
        ideal = polished(self.pool, wide, self.free("C"), self.pool.speed_limit)
        self.raise_floor(ideal)
        if ideal.error > CLOSE * self.floor:
            delayed = f.discrete and not self.feedthrough
            self.floor = max(self.floor, pulse_floor(ideal, delayed, self.pool.has_time))
        return ideal.filter, max(NEAR_FLOOR * self.floor, NEAR_IDEAL * ideal.error)

    def chain(self) -> tuple[Array, Array]:
        """A and B of SECTIONS delays, or of all-pass sections from the plants' slowest pole to beyond their fastest."""
        if self.pool.centre.discrete:
            return np.eye(SECTIONS, k=-1), np.eye(SECTIONS, 1)
        rates = np.geomspace(self.pool.slowest, BRISK * self.pool.fastest, SECTIONS)
        B = np.sqrt(2 * rates)[:, None]
        return -np.tril(B @ B.T, -1) - np.diag(rates), B

    def mildest(self, best: Tuned) -> Tuned:
        """A continuous optimum may need infinite gain. Slow the filter down for as long as that is all but free."""
        pool, mild = self.pool, best
        while not best.filter.discrete and pool.has_time():
            fastest = spectral_radius(mild.filter.A)
            if fastest <= BRISK * pool.fastest:
                break
            limit, allowed = fastest / SLOWER, CLOSE
            if fastest > EXTREME * pool.fastest:
                limit, allowed = max(limit, EXTREME * pool.fastest / OVERSHOOT), AFFORDABLE
            slower = polished(pool, mild.filter, self.free("ABC"), limit)
            if slower.error > allowed * best.error or spectral_radius(slower.filter.A) > np.sqrt(limit * fastest):
                break
            mild = slower
        return mild
