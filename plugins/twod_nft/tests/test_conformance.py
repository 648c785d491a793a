import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st

from surefilter import Polytope, Problem
from surefilter.testing import NoWorseThanZero, dynamics, matrices
from surefilter_twod_nft import (
    EnergyToPeak,
    FornasiniMarchesini,
    FullOrder,
    Hinf,
    Mixed,
    Nft,
    Polynomial,
    Wavefront,
)

pytestmark = pytest.mark.slow


@st.composite
def contractions(draw, n, size):
    M = draw(matrices(n, n))
    return size * M / np.linalg.norm(M, 2)


@st.composite
def uncertainties(draw, plant):
    n, m, p, r = (plant.sizes[name] for name in "nmpr")
    shapes = {"A1": (n, n), "A2": (n, n), "B1": (n, m), "B2": (n, m), "C": (p, n), "D": (p, m)}
    linear_only = {"Ad1": (n, n), "L": (r, n)}

    def changes(shapes):
        names = draw(st.lists(st.sampled_from(sorted(shapes)), min_size=1, max_size=3, unique=True))
        return {name: draw(matrices(*shapes[name], 0.08)) for name in names}

    def vertex():
        return {name: getattr(plant, name) + M for name, M in changes(shapes | linear_only).items()}

    kind = draw(st.sampled_from(["nft", "polynomial", "polytope", "none"]))
    if kind == "polynomial":  # one matrix is quadratic, which keeps the paper's loop small
        name = draw(st.sampled_from(sorted(shapes)))
        powers = draw(st.sampled_from([(2, 0), (1, 1)]))
        terms = [
            {"powers": (0, 1), **changes(shapes | linear_only)},
            {"powers": powers, **changes({name: shapes[name]})},
        ]
        return Polynomial(term=terms)
    if kind == "nft":
        inputs, outputs = draw(st.sampled_from([(1, 1), (1, 2), (2, 1)]))
        return Nft(
            vertex=[vertex() | {"Delta": draw(matrices(inputs, outputs, 0.5))} for _ in range(2)],
            BDelta1=draw(matrices(n, inputs, 0.15)),
            BDelta2=draw(matrices(n, inputs, 0.15)),
            DDelta=draw(matrices(p, inputs, 0.3)),
            CDelta=draw(matrices(outputs, n)),
            Dz=draw(matrices(outputs, m, 0.3)),
            DDeltaz=draw(matrices(outputs, inputs, 0.3)),
        )
    return Polytope(vertex=[vertex(), vertex()]) if kind == "polytope" else None


@st.composite
def random_problems(draw, stable=True):
    n, m, p, r = (draw(st.integers(1, 2)) for _ in range(4))
    plant = FornasiniMarchesini(
        A1=draw(contractions(n, 0.35)),
        A2=draw(contractions(n, 0.35)) if stable else 3 * draw(dynamics(n, discrete=True, stable=False)),
        Ad1=draw(contractions(n, draw(st.sampled_from([0.1, 0.0])))),
        Ad2=draw(contractions(n, draw(st.sampled_from([0.0, 0.15])))),
        d1=draw(st.integers(1, 3)),
        d2=draw(st.integers(1, 3)),
        B1=draw(matrices(n, m)),
        B2=draw(matrices(n, m)),
        C=draw(matrices(p, n)),
        D=draw(matrices(p, m, 0.3)),
        L=draw(matrices(r, n)),
    )
    uncertainty, structure = draw(uncertainties(plant)), FullOrder()
    if draw(st.integers(0, 3)) == 3:
        nf = draw(st.integers(1, 2))
        structure = FullOrder(
            Af1=draw(contractions(nf, 0.3)),
            Af2=draw(contractions(nf, 0.3)),
            Bf1=draw(matrices(nf, p, 0.3)),
            Bf2=draw(matrices(nf, p, 0.3)),
            Cf=draw(matrices(r, nf)),
        )
    method = draw(st.sampled_from(["split", "paper"]))
    pulled_out = method == "paper" and isinstance(uncertainty, Polynomial) and draw(st.booleans())
    certificate = draw(st.sampled_from([Hinf, EnergyToPeak, Mixed]))
    certificate = certificate(method=method, form="lft" if pulled_out else "nft")
    return Problem(plant, uncertainty, structure, certificate, Wavefront(horizon=[24, 32]))


@st.composite
def awkward_problems(draw):
    """A wave that barely decays, perhaps in units that lie far apart."""
    A1, A2 = draw(dynamics(2, discrete=True)), draw(matrices(2, 2))
    waves = A1 + np.exp(1j * np.linspace(0, np.pi, 721))[:, None, None] * A2
    growth = np.abs(np.linalg.eigvals(waves)).max()
    assume(growth > 0.1)
    scale = (1 - draw(st.sampled_from([1e-2, 1e-3, 1e-4]))) / growth
    shapes = {"B1": (2, 2), "B2": (2, 2), "C": (1, 2), "D": (1, 2), "L": (1, 2)}
    others = {name: draw(matrices(*shape)) for name, shape in shapes.items()}
    states = np.array([[1], [draw(st.sampled_from([1, 1e5]))]])  # their units
    A1, A2 = (scale * states * A / states.T for A in (A1, A2))
    others |= {name: states * others[name] for name in ("B1", "B2")}
    others |= {name: others[name] / states.T for name in "CL"}
    plant = FornasiniMarchesini(A1=A1, A2=A2, **others)
    gains = Polytope(vertex=[{"C": 0.9 * plant.C}, {"C": 1.1 * plant.C}])
    uncertainty = gains if draw(st.integers(0, 7)) == 7 else None
    method = draw(st.sampled_from(["split", "split", "split", "paper"]))
    return Problem(plant, uncertainty, certificate=draw(st.sampled_from([Hinf, EnergyToPeak, Mixed]))(method=method))


class TestTwodNft(NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "p", "nf", "np", "nq")
    count = 12
