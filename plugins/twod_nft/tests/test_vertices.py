"""Each form of a polynomial equals the polynomial, in rational arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import surefilter as sf
from surefilter_twod_nft import FornasiniMarchesini, Hinf, Polynomial
from surefilter_twod_nft._uncertainty import Family
from surefilter_twod_nft._vertices import vertices

SHAPES = dict.fromkeys(["A1", "A2"], (2, 2)) | dict.fromkeys(["B1", "B2"], (2, 1)) | {"C": (1, 2), "D": (1, 1)}
LINEAR_ONLY = {"Ad1": (2, 2), "Ad2": (2, 2), "L": (1, 2)}
ALPHA = [Fraction(1, 7), Fraction(2, 7), Fraction(4, 7)]
rational = np.vectorize(Fraction, otypes=[object])


def random_polynomial(seed, certificate):
    """Up to degree 3, with repeated and constant monomials."""
    rng = np.random.default_rng(seed)
    plant = FornasiniMarchesini(**{name: rng.normal(size=s) for name, s in (SHAPES | LINEAR_ONLY).items()})
    terms = []
    for degree in rng.integers(0, seed % 3 + 2, 5):
        shapes = SHAPES if degree > 1 and certificate.method == "paper" else SHAPES | LINEAR_ONLY
        matrices = {str(name): rng.normal(size=shapes[name]) for name in rng.choice(list(shapes), 2)}
        terms.append({"powers": rng.multinomial(degree, [1 / 3] * 3), **matrices})
    return sf.Problem(plant, Polynomial(term=terms), certificate=certificate)


def evaluated(problem, name):
    terms = (term for term in problem.uncertainty.term if name in term)
    monomials = (rational(term[name]) * math.prod(map(pow, ALPHA, term["powers"])) for term in terms)
    return sum(monomials, rational(getattr(problem.plant, name)))


def mixed(corners, weights):
    return {name: sum(w * getattr(V, name) for w, V in zip(weights, corners, strict=True)) for name in vars(corners[0])}


@pytest.mark.parametrize("seed", range(9))
def test_bernstein_vertices(seed):
    problem = random_polynomial(seed, Hinf())
    g = max(1, *(sum(term["powers"]) for term in problem.uncertainty.term))
    weights = [
        math.factorial(g) * math.prod(a ** b.count(k) / math.factorial(b.count(k)) for k, a in enumerate(ALPHA))
        for b in itertools.combinations_with_replacement(range(3), g)
    ]
    M = mixed(vertices(problem), weights)
    simulated = Family.of(problem.plant, problem.uncertainty).at(np.array(ALPHA, float))
    for name in SHAPES | LINEAR_ONLY:
        assert (M[name] == evaluated(problem, name)).all()
        np.testing.assert_allclose(simulated[name], M[name].astype(float), atol=1e-14)


@pytest.mark.parametrize("form", ["nft", "lft"])
@pytest.mark.parametrize("seed", range(9))
def test_fractional_forms(seed, form):
    problem = random_polynomial(seed, Hinf(method="paper", form=form))
    corners = vertices(problem)
    M = mixed(corners, ALPHA)
    round_trip = M["Delta"] @ M["DDeltaz"]  # nilpotent
    G = M["Delta"] + round_trip @ M["Delta"] + round_trip @ round_trip @ M["Delta"]
    for of_x, of_w, of_p in (("A1", "B1", "BDelta1"), ("A2", "B2", "BDelta2"), ("C", "D", "DDelta")):
        M[of_x], M[of_w] = M[of_x] + M[of_p] @ G @ M["CDelta"], M[of_w] + M[of_p] @ G @ M["Dz"]
    for name in SHAPES | LINEAR_ONLY:
        assert (M[name] == evaluated(problem, name)).all()
    for name in [*SHAPES, "BDelta1", "BDelta2", "DDelta"] if form == "lft" else ():
        assert all((getattr(V, name) == getattr(corners[0], name)).all() for V in corners)


@pytest.mark.parametrize(("form", "size"), [("nft", 6), ("lft", 12)])
def test_example_1_gets_a_loop_of_the_papers_size(form, size):
    example = sf.load("twod_nft/ex1_hinf")
    problem = sf.Problem(example.plant, example.uncertainty, certificate=Hinf(method="paper", form=form))
    assert vertices(problem)[0].Delta.shape == (size, size)
