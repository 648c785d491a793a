"""Lower bounds on the worst gains from the disturbance w to the error, and evidence of instability.

The guarantee covers every constant alpha in the simplex, all constant delays and every w of finite energy. Each
value here is the gain of the true plant at one alpha and one pair of delays, under a wave of one frequency
(`_waves`). A wave has infinite energy, but if plant and filter are stable, ever wider windows of it come as near
to that gain as one likes. So the true worst case is no smaller, whatever alpha and frequency the search
(`_maximum`) settles on. For the peak, w is a wave along the anti-diagonals, and the reversed impulse response across
them.

An unstable system has a frequency response too, which then means nothing. So ask `instability` first.
"""

import math

import numpy as np

from surefilter.plugin import Array, Problem, WorstCase, barely_decays, in_time, unstable_mode
from surefilter_twod_nft._maximum import highest, simplex_points
from surefilter_twod_nft._uncertainty import Family
from surefilter_twod_nft._waves import Delays, error_gain, filter_system, peak_gain, plant_system

# The frequencies that a search starts from. The matrices are real, so a wave and its conjugate have the same gain,
# and one frequency need not be negative.
ALONG_I = np.linspace(0, np.pi, 21)
ALONG_J = np.linspace(-np.pi, np.pi, 41)[1:]  # -pi is the same as pi
THETAS = np.linspace(0, np.pi, 13)  # along the anti-diagonals

# Each step of delay adds n states to the 1-D system, so long delays are shortened. The guarantee covers those too.
MOST_STACKED_STATES = 32
DELAY_ALWAYS_KEPT = 3  # however many states that takes


def worst_gain(problem: Problem, *, rough: bool = False) -> WorstCase:
    """The largest energy gain found: the norm of the error's frequency response, at the plant's own delays."""
    plant = problem.plant
    family = Family.of(plant, problem.uncertainty)
    delays = (plant.d1, plant.d2)

    def gain(alpha: Array, frequencies: Array) -> Array:
        return error_gain(family.at(alpha), delays, problem.filter, frequencies[..., 0], frequencies[..., 1])

    grid = np.reshape(np.meshgrid(ALONG_I, ALONG_J), (2, -1)).T  # a row for each pair of frequencies
    value, alpha, (along_i, along_j) = highest(gain, simplex_points(family.parameters), grid, rough=rough)

    wave = f"a wave of {along_i:.4g} rad per row and {along_j:.4g} per column"
    details = {"alpha": alpha, "delays": delays, "frequencies": [along_i, along_j]}
    return WorstCase(value, wave + _which_plant(family, alpha, delays), details)


def worst_peak(problem: Problem, *, rough: bool = False) -> WorstCase:
    """The largest energy-to-peak gain found, where the peak is the error's energy on one anti-diagonal."""
    family = Family.of(problem.plant, problem.uncertainty)
    delays = _shortened_delays(problem)

    def gain(alpha: Array, frequencies: Array) -> Array:
        return peak_gain(family.at(alpha), delays, problem.filter, frequencies[..., 0])

    value, alpha, (theta,) = highest(gain, simplex_points(family.parameters), THETAS[:, None], rough=rough)

    wave = f"the reversed impulse response, as a wave of {theta:.4g} rad per site along the anti-diagonals"
    details = {"alpha": alpha, "delays": delays, "frequency": theta}
    return WorstCase(value, wave + _which_plant(family, alpha, delays), details)


def rough_error(problem: Problem, measure: str) -> float:
    """A quick guess at the worst case. It only guides a design."""
    worst = worst_gain if measure == "hinf" else worst_peak
    return worst(problem, rough=True).value


def is_near_the_edge(problem: Problem) -> bool:
    """Whether some wave, in the plant or in a given filter, decays too slowly for a solver to tell."""
    family = Family.of(problem.plant, problem.uncertainty)
    delays = _shortened_delays(problem)
    systems = [plant_system(family.at(vertex), delays, THETAS) for vertex in np.eye(family.parameters)]
    if problem.filter.given:
        systems.append(filter_system(problem.filter, THETAS))
    return any(barely_decays(A, discrete=True) for A, _ in systems)


def instability(problem: Problem) -> WorstCase | None:
    """An infinite worst case: an ill-posed loop, or a wave that does not decay in the plant or in a given filter.

    Only grids are searched, so None does not prove stability.
    """
    family = Family.of(problem.plant, problem.uncertainty)
    delays = _shortened_delays(problem)
    alphas = simplex_points(family.parameters)

    ill_posed = _ill_posed_loop(family, alphas)
    if ill_posed is not None:
        return ill_posed

    for alpha in in_time(alphas):
        A, _ = plant_system(family.at(alpha), delays, THETAS)
        wave = _lasting_wave(A)
        if wave is not None:
            description = f"the plant {wave.description}{_which_plant(family, alpha, delays)}"
            return WorstCase(math.inf, description, {"alpha": alpha, "delays": delays, **wave.details})

    if problem.filter.given:
        Af, _ = filter_system(problem.filter, THETAS)
        wave = _lasting_wave(Af)
        if wave is not None:
            return WorstCase(math.inf, f"the filter {wave.description}", wave.details)
    return None


def _ill_posed_loop(family: Family, alphas: Array) -> WorstCase | None:
    """det(I - DDeltaz Delta) is continuous in alpha, so if it changes sign, it is zero somewhere between."""
    determinants = family.loop_determinant(alphas)
    least, greatest = determinants.min(), determinants.max()
    if not least <= 0 <= greatest:
        return None
    ends = alphas[[determinants.argmin(), determinants.argmax()]]
    description = (
        f"the loop is ill posed, as det(I - DDeltaz Delta) is {least:.4g} at alpha = "
        f"{_listed(ends[0])} and {greatest:.4g} at {_listed(ends[1])}"
    )
    return WorstCase(math.inf, description, {"alpha": ends})


def _lasting_wave(A: Array) -> WorstCase | None:
    """The wave that grows most, unless none is shown to last. A is the 1-D system's matrix for each of THETAS.

    The description lacks its subject, which the caller puts in front.
    """
    spectral_radii = np.abs(np.linalg.eigvals(A)).max(axis=1)
    for worst in np.argsort(-spectral_radii, kind="stable")[: np.count_nonzero(spectral_radii >= 1)]:
        theta = THETAS[worst]
        # Rounding scatters a repeated mode, so it must be confirmed. That is exact where the matrix is real.
        mode = unstable_mode(A[worst].real if theta in (0, np.pi) else A[worst], discrete=True, exactly=True)
        if mode is not None:
            description = (
                f"is unstable, as a wave of {theta:.4g} rad per site along the anti-diagonals is multiplied by "
                f"{abs(mode):.4g} from each to the next"
            )
            return WorstCase(math.inf, description, {"frequency": theta})
    return None


def _shortened_delays(problem: Problem) -> Delays:
    """The plant's delays, cut to where the 1-D system's n (delay + 1) states fit into MOST_STACKED_STATES."""
    fitting = MOST_STACKED_STATES // problem.sizes["n"] - 1
    longest = max(fitting, DELAY_ALWAYS_KEPT)
    return min(problem.plant.d1, longest), min(problem.plant.d2, longest)


def _which_plant(family: Family, alpha: Array, delays: Delays) -> str:
    """The end of a description. It names alpha and the delays only where they make a difference."""
    text = ""
    if len(alpha) > 1:
        text += f", at alpha = {_listed(alpha)}"
    if family.coefficients["Ad1"].any() or family.coefficients["Ad2"].any():
        text += f", with the delays {delays}"
    return text


def _listed(alpha: Array) -> str:
    return "(" + ", ".join(f"{weight:.3g}" for weight in alpha) + ")"
