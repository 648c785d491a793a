"""A lower bound on the energy-to-peak gain: the largest sqrt(E|e(0)|^2) found for an input of unit energy.

The guarantee covers every admissible Delta(t), delay, regulation and input. So it covers a `Case`, in which Delta,
the delays and the regulation's slopes are constant. (For Hill curves the slopes are those at the equilibrium, and
the case is the limit of small inputs.) Network and filter are then one linear Ito equation, a `Loop`, whose
second moments can be computed without simulation.

`Search` picks the cases, and five kinds of input are tried on them:

    exponentials    a sum of rising exponentials, with the worst coefficients
    pulse           an ever shorter pulse
    matched         the impulse response, played backwards
    resonant        a growing sinusoid, tuned to a mode that rings
    watching        a kick, and then a feedback of the state, which profits from the noise so far

Each value is the error of one admissible network under one admissible input, or a limit of such errors. That is
why it is attained: the true worst case cannot be smaller, however well or badly the search did. The arithmetic is
floating point, so each value is lowered by an estimate of its numerical error. For `watching` that is the error of
a time step, and the value comes with the best of the others as its fallback. Delays and Deltas that vary in time are
not tried, so a gap to the certified bound may remain.
"""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import (
    Array,
    Problem,
    WorstCase,
    in_time,
    mode_text,
    spectral_radius,
    transfer,
    unstable_root,
)
from surefilter_grn_l2linf._kinks import has_kink, off_the_kinks
from surefilter_grn_l2linf._moments import Loop, Moments
from surefilter_grn_l2linf._response import Response
from surefilter_grn_l2linf._search import Case, Search, distinct
from surefilter_grn_l2linf._watching import watched

FINE, FINER = 0.3, 0.15  # two spacings of log-frequencies, whose results differ by about the quadrature's error
SAFETY = 10  # times that difference is taken off a result
ROUNDING = 1e-6  # the share of a squared error that is given up for rounding


def attained(problem: Problem) -> WorstCase | None:
    """The worst case. Small signals see no linear network through a kink, so it must leave any kink at rest."""
    if not has_kink(problem):
        return worst_case(problem)
    if (smooth := off_the_kinks(problem)) is None:
        return None

    def explained(found: WorstCase) -> WorstCase:
        description = f"{found.description}. It never moves a protein that rests on the kink of its curve"
        details = {**found.details, "input_basis": smooth.basis}
        return WorstCase(found.value, description, details, found.fallback and explained(found.fallback))

    found = worst_case(smooth.problem)
    return explained(found) if found.value else None


def rough_error(problem: Problem) -> float:
    """A quick guess at the worst case, from the search's first start. It only guides a design."""
    search = Search(problem)
    height, _ = search.height(next(search.starts()))
    return math.sqrt(max(height, 0))


def worst_case(problem: Problem) -> WorstCase:
    """The largest error that is found for the problem's filter, with the case and the input that attain it."""
    search = Search(problem)
    starts = distinct(search.starts())
    summits = [search.climb(start) for start in in_time(starts)]
    highest = max(summits, key=lambda summit: summit.height)
    best = search.climb(search.with_worst_delays(highest.case)).case

    found = [exponentials(best, search.loop(best), search.final_rates())]
    # The next three inputs are cheap, and may be worst in a case that the search ranked low.
    for case in in_time(distinct([best, *(summit.case for summit in summits), *starts])):
        loop = search.loop(case)
        found.append(pulse(case, loop))
        found.append(matched(case, loop))
        found.extend(resonant(case, loop, s) for s in resonances(loop))
    steepest_and_latest = starts[0]  # `Search.starts` puts the steepest slopes and the longest delays first
    for case in in_time([best, steepest_and_latest]):
        found.extend(instabilities(case, search.loop(case)))
    blind = max(found, key=_value_or_zero)
    return watching(search, [best, *(summit.case for summit in summits)], blind)


def watching(search: Search, cases: list[Case], blind: WorstCase) -> WorstCase:
    """The error under an input that depends on the noise so far, if it beats the `blind` one, which does not."""
    undelayed = [attrs.evolve(case, tau1=0.0, tau2=0.0) for case in cases]
    found = watched(search, distinct([*cases, *undelayed]), blind.value)
    if found is None:
        return blind
    cause = "an input that watches the noise (extrapolated from two time steps)"
    value, stepped = found
    report = _attained(stepped.case, value**2, cause, step=stepped.h, horizon=stepped.h * stepped.steps)
    return attrs.evolve(report, fallback=blind)


def exponentials(case: Case, loop: Loop, rates: Array) -> WorstCase:
    """The error under the worst input u(t) = sum of c_j exp(rates_j t), t <= 0, of unit energy."""
    fine = Response(loop, rates, FINE)
    finer = Response(loop, rates, FINER)
    c = finer.worst
    square = _less_quadrature_error(fine.square(c), finer.square(c))
    cause = f"an input that is a sum of {len(rates)} rising exponentials"
    return _attained(case, square, cause, rates=rates, coefficients=c)


def pulse(case: Case, loop: Loop) -> WorstCase:
    """A pulse of unit energy in the direction d, in the limit of no duration.

    It has no time to move the mean, and reaches the error through the noise alone:
    E|e(0)|^2 = sum of |H Ev_k d|^2. The worst d is the first singular vector of the stacked H Ev_k.
    """
    stacked = np.concatenate(loop.H @ loop.Ev)
    _, singular_values, directions = np.linalg.svd(stacked, full_matrices=False)
    return _attained(case, singular_values[0] ** 2, "an ever shorter pulse", input_direction=directions[0])


def matched(case: Case, loop: Loop) -> WorstCase:
    """The impulse response of v' e as the input, reversed in time. It suits a network that rings.

    At unit energy it gives (E v' e(0))^2 = v' P v, where P is the Gramian of the mean error. For a unit vector v,
    E|e(0)|^2 is at least that, since the variance only adds.
    """
    # A resonance is narrow, so both grids are twice as dense as elsewhere.
    fine = _error_gramian(loop, FINE / 2)
    finer = _error_gramian(loop, FINER / 2)
    _, eigenvectors = np.linalg.eigh(finer)
    v = eigenvectors[:, -1]
    square = _less_quadrature_error(v @ fine @ v, v @ finer @ v)
    cause = "the impulse response of one direction of the error, played backwards as the input"
    return _attained(case, square, cause, error_direction=v)


def _error_gramian(loop: Loop, spacing: float) -> Array:
    """(1 / 2 pi) times the integral of T T*, where T = H R B takes the input to the mean error."""
    moments = Moments(loop, shift=0, spacing=spacing)
    T = loop.H @ moments.quadrature.R @ loop.B
    return moments.gramian(T.conj().mT)


def resonances(loop: Loop) -> Iterator[complex]:
    """For each mode -sigma + i omega that rings, about sigma + i omega: the exponent of the input that suits it."""
    for undelayed in np.linalg.eigvals(loop.A.sum(axis=0)):
        if undelayed.imag > abs(undelayed.real):
            # At one frequency, a delay only turns the phase.
            modes = np.linalg.eigvals(np.tensordot(np.exp(-1j * undelayed.imag * loop.tau), loop.A, 1))
            mode = modes[np.abs(modes - undelayed).argmin()]
            if 0 < -mode.real < mode.imag:
                yield complex(-mode.real, mode.imag)


def resonant(case: Case, loop: Loop, s: complex) -> WorstCase:
    """The worst input u(t) = Re(c exp(s t)), t <= 0. It needs no grid, and so finds a resonance however narrow.

    Its energy is |c|^2 / (4 Re s) + Re(c' c / (4 s)), and the mean error is Re(H M^-1 B c). The variance only adds.
    """
    I = np.eye(len(loop.B))
    M = s * I - np.tensordot(np.exp(-s * loop.tau), loop.A, 1)
    T, rounding = transfer(loop.H, M, loop.B, terms=abs(s) * I + np.abs(loop.A).sum(axis=0))
    p, q = 1 / (4 * s.real), 1 / (4 * s)
    energy = np.array([[p + q.real, -q.imag], [-q.imag, p - q.real]])  # a form in (Re c, Im c)
    whitening = np.kron(np.linalg.inv(np.linalg.cholesky(energy)).T, np.eye(T.shape[1]))
    _, singular_values, directions = np.linalg.svd(np.hstack([T.real, -T.imag]) @ whitening, full_matrices=False)
    real, imaginary = np.split(whitening @ directions[0], 2)
    error = max(singular_values[0] - rounding * np.linalg.norm(whitening, 2), 0)
    cause = f"a growing sinusoid of {s.imag:.4g} rad per unit of time"
    return _attained(case, error**2, cause, rate=s.real, frequency=s.imag, cosine=real, sine=-imaginary)


def instabilities(case: Case, loop: Loop) -> Iterator[WorstCase]:
    """An infinite value for each way in which the loop is unstable.

    A certificate proves stability, so for a certified filter anything found here exposes a faulty theorem.
    """
    # The filter does not act on the network, so each has its own modes.
    network, filter_ = slice(0, 2 * loop.genes), slice(2 * loop.genes, None)
    delayed = [(A[network, network], tau) for A, tau in loop.delayed]
    network_mode = unstable_root(loop.A[0, network, network], delayed)
    filter_mode = unstable_root(loop.A[0, filter_, filter_], [])
    for mode in (network_mode, filter_mode):
        if mode is not None:
            yield _attained(case, math.inf, f"the growing mode {mode_text(mode)}")

    fine = spectral_radius(Moments(loop, shift=0, spacing=FINE).feedback)
    finer = spectral_radius(Moments(loop, shift=0, spacing=FINER).feedback)
    if _less_quadrature_error(fine, finer) > 1:
        yield _attained(case, math.inf, "noise that makes the second moment grow")


def _less_quadrature_error(fine: float, finer: float) -> float:
    """A cautious value of an integral, from its values on two grids."""
    return finer - SAFETY * abs(finer - fine)


def _attained(case: Case, square: float, cause: str, **details: Any) -> WorstCase:
    """The report that `cause` makes E|e(0)|^2 reach `square` in this case."""
    slopes = ", ".join(f"{gain:.4g}" for gain in case.gains)
    description = f"{cause}, with the delays {case.tau1:.4g} and {case.tau2:.4g}, the regulation's slopes ({slopes})"
    if case.Delta.size:
        description += " and a constant Delta"
    value = math.sqrt(max(square, 0) * (1 - ROUNDING))
    return WorstCase(value, description, attrs.asdict(case) | details)


def _value_or_zero(found: WorstCase) -> float:
    """NaN counts as 0, since it would make a comparison depend on the order."""
    return 0.0 if math.isnan(found.value) else found.value
