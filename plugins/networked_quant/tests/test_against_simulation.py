"""The theorem and the falsifier against a loop that is written from the family's page, and uses none of their code."""

import itertools

import numpy as np
import pytest

import surefilter as sf
from surefilter_networked_quant import Channel, Linear, Stamped, Stochastic

pytestmark = pytest.mark.slow

FATES = [0, 2, "lost", "lost"]
COUNTS = np.array([[6, 2, 2, 0], [3, 3, 4, 0], [3, 1, 0, 6], [4, 2, 0, 4]])
PLANT = {"A": [[0.5, 0.4], [-0.3, 0.4]], "B": [[1, 0], [0.5, 0]], "C": [[1, 0.5]], "D": [[0, 0.3]], "L": [[0, 1]]}
G = [[0.2, 0], [0, 0.1]]
CHANCES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
KINDS = {
    "linear": (Linear, {"E": 0.1 * np.eye(2)}, {"K1": [0.8]}),
    "stamped": (Stamped, {"E": 0.1 * np.eye(2)}, {"K1": [0.8]}),
    "observer": (Stamped, {"A": [[1, 0.2], [0, 0.4]]}, {"K1": [0.8], "K2": [0.8]}),
}


@pytest.fixture(scope="module", params=KINDS)
def design(request):
    structure, plant, sensor = KINDS[request.param]
    channel = Channel(fates=FATES, transition=COUNTS, **sensor)
    return sf.design(sf.Problem(Stochastic(**PLANT | plant, G=G), channel, structure(feedthrough=True)))


def stepped(design, link, gain, state, v, w):
    """The next [x; s(k-1); s(k-2); xf] and the error, with a column for each path, in this state of the link."""
    plant, f, fate = design.problem.plant, design.filter, FATES[link]
    x, s1, s2, xf = np.split(state, [2, 3, 4])
    s = gain * plant.C @ x
    yf = {0: s, 2: s2, "lost": 0 * s}[fate] + plant.D @ v
    if f.Af is None:
        predicted = gain * plant.C @ xf[:2]
        i = {0: yf - predicted, 2: yf - xf[3:], "lost": 0 * yf}[fate]
        zhat = plant.L @ xf[:2] + f.Df[link] @ i
        xf = np.vstack([plant.A @ xf[:2], predicted, xf[2:3]]) + f.Bf[link] @ i
    else:
        Af, Bf, Cf, Df = (M if isinstance(f, Linear) else M[link] for M in (f.Af, f.Bf, f.Cf, f.Df))
        zhat, xf = Cf @ xf + Df @ yf, Af @ xf + Bf @ yf
    x_next = plant.A @ x + plant.B @ v + w * (plant.E @ x + plant.G @ v)
    return np.vstack([x_next, s, s1, xf]), plant.L @ x - zhat


def test_sinusoids_on_random_paths_come_near_the_bound_and_stay_under_it(design):
    rng, ratios = np.random.default_rng(0), []
    for frequency, mix in itertools.product([0, 0.8, 1.6, np.pi], [(1, 0), (0, 1), (1, 1), (1, -1)]):
        state, links, energies = np.zeros((8, 300)), np.zeros(300, int), np.zeros(2)
        for k in range(60):
            links = (rng.random((300, 1)) > CHANCES.cumsum(axis=1)[links]).sum(axis=1)
            v = np.cos(frequency * k) * np.array(mix)[:, None]
            for link in range(4):
                here = links == link
                state[:, here], error = stepped(design, link, 0.8, state[:, here], v, rng.normal(size=here.sum()))
                energies += [np.sum(error**2), here.sum() * np.sum(v**2)]
        ratios.append((energies[0] / energies[1]) ** 0.5)
    assert 0.7 * design.bounds["hinf"] < max(ratios) < design.bounds["hinf"]


def test_the_recorded_worst_case_has_the_attained_ratio(design):
    """It lives on rare paths, which sampling misses. So the second moments are summed, over all fates and w = +-1."""
    case, is_observer = design.worst_cases["hinf"].details, design.filter.Af is None
    phases, order = len(case["gains"]), 4 if is_observer else 8

    def onward(phase, before, state, v):
        """For the moment (first column) (last column)': the next ones, by phase and link, and the two energies."""
        moments, error_energy = np.zeros((phases, 4, order, order)), 0
        state = np.pad(state, [(0, 8 - order), (0, 0)])  # an observer's error is the plant's state at xf = 0
        for link, w in itertools.product(range(4), (-1, 1)):
            after, error = stepped(design, link, case["gains"][phase], state, v, w)
            after = after[:4] - after[4:] if is_observer else after
            moments[(phase + 1) % phases, link] += CHANCES[before, link] / 2 * np.outer(after[:, 0], after[:, -1])
            error_energy += CHANCES[before, link] / 2 * error[:, 0] @ error[:, -1]
        return np.append(moments, [error_energy, v[:, 0] @ v[:, -1]])

    columns = []
    for phase, link, a, b in itertools.product(range(phases), range(4), range(order), range(order)):
        pair = np.eye(order)[:, [a, b]]
        columns.append(onward(phase, link, pair, case["feedback"][phase][link] @ pair))
    moves, costs = np.split(np.transpose(columns), [-2])
    first = onward(case["impulse_phase"], case["impulse_after"], np.zeros((order, 1)), case["impulse"][:, None])
    summed = np.linalg.solve(np.eye(len(moves)) - moves, first[:-2])
    assert np.linalg.eigvalsh(summed.reshape(-1, order, order)).min() > -1e-9 * summed.max()  # so the sum converges
    error_energy, disturbance_energy = first[-2:] + costs @ summed
    assert (error_energy / disturbance_energy) ** 0.5 == pytest.approx(design.lower_bounds["hinf"], rel=1e-5)
    assert design.lower_bounds["hinf"] > 0.85 * design.bounds["hinf"]
