import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.lti import H2, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer
from surefilter.testing import WrittenBounds, dynamics, lti_plants, matrices, polytopes

pytestmark = pytest.mark.slow


@st.composite
def random_problems(draw, stable=True):
    discrete = draw(st.booleans())
    certificate = draw(st.sampled_from([H2(), Hinf(), EnergyToPeak()]))
    kind = draw(st.sampled_from(["polytope", "norm_bounded", "full_order", "observer"]))
    designed_observer = stable and kind == "observer"
    plant = draw(lti_plants(discrete=discrete, stable=draw(st.booleans()) if designed_observer else stable))
    n, m, p, r = (plant.sizes[size] for size in "nmpr")
    if kind == "observer":
        return Problem(plant, None, Observer() if stable else Observer(K=np.zeros((n, p))), certificate)

    uncertainty, varying = None, draw(st.booleans())
    if kind == "polytope":
        uncertainty = draw(polytopes(plant, "A", "B", "C", size=0.08)).replace(varying=varying)
    elif kind == "norm_bounded":
        q, l = draw(st.integers(1, 2)), draw(st.integers(1, 2))
        shapes = {"H1": (n, q), "H2": (p, q), "E1": (l, n), "E2": (l, m)}
        uncertainty = NormBounded(
            **{name: draw(matrices(*shape, 0.25)) for name, shape in shapes.items()}, varying=varying
        )

    structure = FullOrder()
    if draw(st.integers(0, 2)) == 2:
        order = draw(st.integers(1, 3))
        structure = FullOrder(
            Af=draw(dynamics(order, discrete=discrete)), Bf=draw(matrices(order, p)), Cf=draw(matrices(r, order))
        )
        if discrete or certificate == Hinf():
            structure = attrs.evolve(structure, Df=draw(matrices(r, p, 0.3)))
    return Problem(plant, uncertainty, structure, certificate)


class TestLti(WrittenBounds):
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "p", "nf")
    count = 30
