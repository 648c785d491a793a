"""The observer's gain for a nominal plant. Riccati equations give it, with no SDP."""

from collections.abc import Iterator
from contextlib import suppress

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._error_loop import observer_error
from surefilter.lti._precise import riccati, rounded, solve
from surefilter.lti._system import System
from surefilter.plugin import Array, Unverified, seconds_left, spectral_radius

CLOSE = 1.001  # a norm within this factor of the best is as good
AFFORDABLE = 1.008  # and one within this is worth a much milder gain. With the proof's margin it is under 1 %
EXTREME = 100  # a filter whose fastest pole is this many times the plant's is worth slowing down
MUCH_MILDER = 0.5  # of the fastest pole. For less than that, a Kalman gain stays the Kalman gain
LEVELS_APART = 1.0002  # the ratio at which the bisection on the H-infinity level stops
ABOVE_LEAST_LEVEL = 1.0005  # in continuous time the gain may grow without limit as the level falls
SINGULAR = 1e-8  # an eigenvalue of the correlation of the sensors' noises that counts as zero
ADDED_NOISES = (1e-2, 1e-4, 1e-6, 1e-8)  # in units in which states and readings have the size 1
LEAST_DECAY = 1e-8  # of the slowest mode: an error that decays more slowly shows a mode that nothing drives
LEAST_PRECISE_DECAY = 1e-14  # the same for a gain that was found in high precision
CONSISTENT = 1e-6  # how well float64 must solve a Riccati equation to be believed


@attrs.frozen
class Noise:
    """Variances that are added to each state and to each reading. They pick the gain, and never enter its norm."""

    process: float = 0.0
    sensor: float = 0.0


@attrs.frozen(eq=False)
class Gain:
    K: Array
    M: Array
    norm: float
    fastest_pole: float
    noise: Noise


def optimal_gains(plant: System, L: Array, measure: str, *, current: bool) -> tuple[Array, Array]:
    """The observer's K for a precise plant: the best, or a much milder one that is nearly as good.

    With it comes the M by which a `current` estimate uses the present innovation. For any other, M is zero.
    """
    floats = plant.rounded()
    c, states = floats.scales()
    readings, L = floats.output_sizes(states), L * states
    output = np.linalg.norm(L, axis=1).max() or 1
    designer = Designer(plant.scaled(c, states, readings), L / output, measure, current)
    gain = designer.mildest(designer.best())
    if CLOSE * (zero := designer.zero()).norm < gain.norm:
        gain = zero
    return c * states[:, None] * gain.K / readings, output * gain.M / readings


def has_noisy_sensors(D: Array) -> bool:
    """Whether every combination of the readings has some noise, however little."""
    D = rounded(D)
    sizes = np.linalg.norm(D, axis=1, keepdims=True)
    return bool(sizes.all() and np.linalg.eigvalsh(D / sizes @ (D / sizes).T)[0] > SINGULAR)


@attrs.frozen(eq=False)
class Designer:
    """Gains for a precise plant, in units in which its fastest mode, its states and its readings have the size 1."""

    plant: System
    L: Array
    measure: str
    current: bool = False
    solved: dict[tuple[bool, Noise, float], tuple[Array, Array, Array]] = attrs.field(factory=dict, init=False)

    def best(self) -> Gain:
        """The optimum. If a sensor has no noise or a lasting mode no drive, the mildest that is as good."""
        if has_noisy_sensors(self.plant.D) and (gain := self.optimum(Noise())) is not None:
            return gain
        gains = [gain for noise in self.added_noises() if (gain := self.optimum(noise)) is not None]
        if not gains and (zero := self.zero()).norm < np.inf:
            return zero
        if not gains:
            raise Unverified("the Riccati equation has no usable solution")
        least = min(gain.norm for gain in gains)
        return next(gain for gain in gains if gain.norm <= CLOSE * least)

    def mildest(self, best: Gain) -> Gain:
        """If the poles of `best` are extreme, take the sensors for as noisy as the norm can afford."""
        if self.plant.discrete or best.fastest_pole <= EXTREME * self.natural_rate():
            return best
        budget = AFFORDABLE * best.norm
        level = budget if self.measure == "hinf" else np.inf
        plants = self.arithmetics(best.noise)

        def affordable(exponent: float) -> Gain | None:
            noise = attrs.evolve(best.noise, sensor=best.noise.sensor + 10**exponent)
            gain = self.at_level(plants[0], noise, level)
            return gain if gain is not None and gain.norm <= budget else None

        found, low, high = [], -24.0, 4.0
        while high - low > 0.1 and seconds_left():
            middle = (low + high) / 2
            gain = affordable(middle)
            low, high = (low, middle) if gain is None else (middle, high)
            found.append(gain)
        # At a given level the gain grows again as the noise nears the most that the level allows.
        found += [affordable(low - decades) for decades in (0.3, 1, 3) if self.measure == "hinf"]
        mildest = min(filter(None, [best, *found]), key=lambda gain: gain.fastest_pole)
        return mildest if mildest.fastest_pole <= MUCH_MILDER * best.fastest_pole else best

    def optimum(self, noise: Noise) -> Gain | None:
        """The Kalman gain, or for hinf the gain at just above the least level that works."""
        for plant in self.arithmetics(noise):
            kalman = self.at_level(plant, noise, np.inf)
            if kalman is not None and (noise.process or self.settles(kalman, plant)):
                return self.at_least_level(plant, kalman) if self.measure == "hinf" else kalman
        return None

    def at_least_level(self, plant: System, kalman: Gain) -> Gain:
        works, fails, best = kalman.norm, 0.0, kalman
        while works > LEVELS_APART * fails and works > 1e-6 * kalman.norm and seconds_left():
            level = np.sqrt(works * fails) if fails else works / 2
            gain = self.at_level(plant, kalman.noise, level)
            works, fails, best = (works, level, best) if gain is None else (level, fails, gain)
        if ABOVE_LEAST_LEVEL * works >= kalman.norm:
            return kalman
        return self.at_level(plant, kalman.noise, ABOVE_LEAST_LEVEL * works) or best

    def at_level(self, plant: System, noise: Noise, level: float) -> Gain | None:
        """The gain from the Riccati equation, if its error is stable and within the H-infinity `level`."""
        with suppress(linalg.LinAlgError):
            K, M, _ = self.solution(plant, noise, level)
            gain = self.rated(K, M, noise)
            if gain.norm <= level and gain.norm < np.inf:
                return gain
        return None

    def solution(self, plant: System, noise: Noise, level: float) -> tuple[Array, Array, Array]:
        """K, M and Q, in the arithmetic of `plant`. Each equation is solved once."""
        key = plant.is_precise, noise, level
        if key not in self.solved:
            self.solved[key] = _riccati_gain(plant, self.L, noise, level, self.current)
        return self.solved[key]

    def rated(self, K: Array, M: Array, noise: Noise) -> Gain:
        error = observer_error(self.plant, self.L, K, M)
        return Gain(K, M, error.accurate_norm(self.measure)[0], spectral_radius(rounded(error.A)), noise)

    def zero(self) -> Gain:
        p, n = self.plant.C.shape
        return self.rated(np.zeros((n, p)), np.zeros((len(self.L), p)), Noise())

    def arithmetics(self, noise: Noise) -> list[System]:
        """The plant in float64 if that solves the Riccati equation well, and otherwise first in high precision.

        The solution is the covariance of the error under its own gain, so a Lyapunov equation tests it.
        """
        floats = self.plant.rounded()
        with suppress(linalg.LinAlgError):
            K, M, Q = self.solution(floats, noise, np.inf)
            error = observer_error(floats, self.L, K, M)
            added = noise.process * np.eye(len(K)) + noise.sensor * K @ K.T
            variances = error.gramian(error.B @ error.B.T + added).diagonal()
            is_consistent = np.allclose(Q.diagonal(), variances, rtol=CONSISTENT, atol=1e-12 * variances.max())
            if is_consistent and error.is_tame:
                return [floats]
        return [self.plant, floats]

    def added_noises(self) -> Iterator[Noise]:
        """Ever less of it. A slow mode gathers noise for longer, so beside one the states get less still."""
        for variance in ADDED_NOISES:
            yield Noise(variance, variance)
        process, sensor = ADDED_NOISES[-1], 0.0 if has_noisy_sensors(self.plant.D) else ADDED_NOISES[-1]
        while (process := process / 100) >= ADDED_NOISES[-1] * self.slowest_rate() ** 2 / 10:
            yield Noise(process, sensor)
        if not has_noisy_sensors(self.plant.D) and np.linalg.matrix_rank(rounded(self.plant.D)) == len(self.plant.D):
            yield Noise()

    def settles(self, gain: Gain, solved: System) -> bool:
        """False if the Kalman gain all but ignores a mode that does not decay, since nothing drives it."""
        if self.plant.stable:
            return True
        modes = np.linalg.eigvals(rounded(self.plant.A - gain.K @ self.plant.C))
        decay = 1 - np.abs(modes).max() if self.plant.discrete else -modes.real.max()
        return bool(decay > (LEAST_PRECISE_DECAY if solved.is_precise else LEAST_DECAY) * self.slowest_rate())

    def slowest_rate(self) -> float:
        """The slowest growth or decay of those modes that have any, and at most 1."""
        modes = np.linalg.eigvals(rounded(self.plant.A))
        rates = np.abs(np.abs(modes) - 1 if self.plant.discrete else modes.real)
        return float(rates[rates > 1e-15].min(initial=1))

    def natural_rate(self) -> float:
        """The plant's fastest pole. Integrators have none, so for them it is the Kalman filter's."""
        rate = spectral_radius(rounded(self.plant.A))
        return rate or attrs.evolve(self, measure="h2").best().fastest_pole


def _riccati_gain(plant: System, L: Array, noise: Noise, level: float, current: bool) -> tuple[Array, Array, Array]:
    """K, M and the solution Q. At a finite level, L x / level joins the readings with a noise of variance -1."""
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    Wx, Ry, cross = B @ B.T + noise.process * np.eye(len(A)), D @ D.T + noise.sensor * np.eye(len(C)), B @ D.T
    Lg = L / level if level < np.inf else L[:0]
    corner = np.zeros((len(C), len(Lg)))
    weights = np.block([[Ry, corner], [corner.T, -np.eye(len(Lg))]])
    crosses = np.hstack([cross, np.zeros(Lg.T.shape)])
    Q = riccati(A, np.vstack([C, Lg]), Wx, weights, crosses, discrete=plant.discrete)
    M = np.zeros((len(L), len(C)))
    if plant.discrete:
        if not current:
            Q = Q + Q @ Lg.T @ solve(np.eye(len(Lg)) - Lg @ Q @ Lg.T, Lg @ Q)
        V = C @ Q @ C.T + Ry  # the innovation's covariance
        K = solve(V, (A @ Q @ C.T + cross).T).T
        if current:
            M = solve(V, C @ Q @ L.T).T
    else:
        K = solve(Ry, (Q @ C.T + cross).T).T
    return rounded(K), rounded(M), rounded(Q)
