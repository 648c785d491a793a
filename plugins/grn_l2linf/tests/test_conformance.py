import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.testing import NoWorseThanZero, awkward_dynamics, dynamics, matrices
from surefilter_grn_l2linf import FullOrder, Hill, Joint, Krasovskii, NetworkSimulator, NormBounded, Sector

pytestmark = pytest.mark.slow


@st.composite
def random_problems(draw, stable=True):
    def pick(*options):
        return draw(st.sampled_from(options))

    def some(**shapes):
        return {name: draw(matrices(*shape)) for name, shape in shapes.items()}

    n, m, pm, pp, rm, rp = (draw(st.integers(1, top)) for top in (2, 3, 2, 2, 2, 2))
    method, noise = pick("segments", "segments", "paper"), pick(0.2, 0.0, 0.4)
    rates = (0.2, 0.0, 0.6) if method == "paper" else (0.2, 0.0, None)
    A1, A2 = (np.diag([pick(2.0, 1.0, 3.5) for _ in range(n)]) for _ in range(2))
    keys = {
        "A1": A1 if stable else -A1,
        "A2": A2,
        "tau1": pick(0.3, 0.0, 0.05, 2.0),
        "tau2": pick(0.2, 0.0, 1.0),
        "tau1_rate": pick(*rates),
        "tau2_rate": pick(*rates),
        **some(B=(n, n, 0.7), Av1=(n, m), Av2=(n, m, pick(0.5, 0.0)), Hm=(rm, n), Hp=(rp, n)),
        **some(C1=(pm, n), Cv1=(pm, m, 0.4), C2=(pp, n), Cv2=(pp, m, 0.4)),
        **some(E1=(n, n, noise), Ev1=(n, m, noise), F1=(n, n, pick(0.3, 0.0)), Fv1=(n, m, noise)),
        **some(E2=(pm, n, 0.2), Ev2=(pm, m, 0.2), F2=(pp, n, 0.2), Fv2=(pp, m, 0.2)),
    }
    hill = stable and draw(st.booleans())
    if hill:
        basal = 0.3 - keys["B"].clip(max=0).sum(axis=1)
        if pick(False, False, True):  # the first gene is off
            keys["B"] = keys["B"].copy()
            keys["B"][0, 1:], basal[0] = 0, 0
        plant = Hill(
            **keys,
            D=np.diag([pick(1.0, 0.4) for _ in range(n)]),
            B0=basal,
            hill=[pick(2.0, 1.0, 2.7) for _ in range(n)],
            threshold=[pick(1.0, 0.5) for _ in range(n)],
        )
    else:
        keys["A2"] = -draw(dynamics(n)) + np.eye(n) if draw(st.booleans()) else A2
        keys["B"] = keys["B"] * stable
        lower = [pick(0.0, -0.4, 0.3) for _ in range(n)]
        plant = Sector(**keys, **some(D=(n, n, 0.7)), l_lower=lower, l_upper=[pick(0.8, 0.3) for _ in range(n)])

    uncertainty, simulation = None, NetworkSimulator(paths=100)
    if draw(st.booleans()):
        a, b = draw(st.integers(1, 2)), draw(st.integers(1, 2))
        uncertainty = NormBounded(
            **some(G1=(n, a, 0.3), G2=(n, a, pick(0.3, 0.0)), G3=(pm, a, pick(0.3, 0.0)), G4=(pp, a, 0.3)),
            **some(H1=(b, n, 0.3), H3=(b, m, pick(0.3, 0.0)), H4=(b, n, noise), H5=(b, m, noise)),
            # H2 multiplies both a Hill curve and an mRNA level, so it would tie their units together.
            **some(H2=(b, n, 0.0 if hill else 0.3)),
        )
        simulation = simulation.replace(Delta=[[f"sin(3*t) / sqrt({a * b})"] * b] * a)
    structure = FullOrder()
    if draw(st.integers(0, 3)) == 3:
        given = some(Bf=(n, pm, 0.5), Df=(n, pp, 0.5), Hmf=(rm, n), Hpf=(rp, n))
        structure = FullOrder(Af=draw(dynamics(n)), Cf=draw(dynamics(n)), **given)
    if method != "paper" and draw(st.booleans()):
        given = {"Af": draw(dynamics(2 * n)), **some(Bf=(2 * n, pm + pp, 0.5), Hf=(rm + rp, 2 * n))}
        structure = Joint(**given) if structure.given else Joint()
    certificate = Krasovskii(method=method, r=pick(1, 2) if n == 1 else 1)
    return Problem(plant, uncertainty, structure, certificate, simulation)


@st.composite
def awkward_problems(draw):
    """Awkward mRNA, under a feedback that is weak beside its gain."""
    n = draw(st.integers(1, 2))
    A1 = -draw(awkward_dynamics(n))
    weak = 0.1 * np.linalg.eigvals(A1).real.min()
    sensor_noise, tau = draw(st.sampled_from([0.3, 1e-3])), draw(st.sampled_from([0.0, 0.5]))
    plant = Sector(
        A1=A1,
        A2=np.eye(n),
        B=weak * draw(matrices(n, n)),
        D=draw(matrices(n, n, 0.5)),
        Av1=np.hstack([draw(matrices(n, 1)), np.zeros((n, 2))]),
        C1=draw(matrices(1, n)),
        Cv1=[[0, sensor_noise, 0]],
        C2=draw(matrices(1, n)),
        Cv2=[[0, 0, sensor_noise]],
        Hm=draw(matrices(1, n)),
        Hp=draw(matrices(1, n)),
        l_upper=np.ones(n),
        **{"tau1": tau, "tau2": tau, "tau1_rate": 0.0, "tau2_rate": 0.0},
    )
    choices = [(FullOrder(), "segments"), (Joint(), "segments"), (FullOrder(), "paper")]
    structure, method = draw(st.sampled_from(choices))
    return Problem(plant, None, structure, Krasovskii(method=method))


class TestGrnL2Linf(NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "pm", "pp")
    count = 8

    def in_other_units(self, problem, rng):
        plant = problem.plant
        if not isinstance(plant, Hill):
            return super().in_other_units(problem, rng)
        # B's columns have no units here, and the thresholds have. Av2 = 1 reveals the factors.
        keys = attrs.asdict(plant, filter=lambda field, _: field.name not in ("B0", "hill", "threshold"))
        marked = Sector(**keys | {"Av2": np.ones_like(plant.Av2)}, l_upper=plant.hill)
        scaled = super().in_other_units(attrs.evolve(problem, plant=marked), rng)
        factors = scaled.plant.Av2[:, 0]
        keys = {name: getattr(scaled.plant, name) for name in keys}
        keys |= {"B": factors[:, None] * plant.B, "Av2": factors[:, None] * plant.Av2}
        plant = Hill(**keys, B0=factors * plant.B0, hill=plant.hill, threshold=factors * plant.threshold)
        return attrs.evolve(scaled, plant=plant)
