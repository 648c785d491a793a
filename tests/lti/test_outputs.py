"""A bound for each output, and the names and units of the signals."""

import attrs
import numpy as np
import pytest
from scipy import linalg

import surefilter as sf
from surefilter.lti import H2, CurrentObserver, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer, StateSpace

PLANT = StateSpace(A=[[0.5, 0.4], [-0.3, 0.6]], B=np.eye(2, 3), C=[1, 0], D=[0, 0, 0.5], L=[[1, 0], [1, 20]], dt=1)
VERTICES = [{"A": 0.9 * PLANT.A}, {"L": [[1.2, 0], [1, 18]]}]


def with_one_row(problem, delivered, row):
    """The problem that a user would type to certify this row alone."""
    rows = {name: M[[row]] for name, M in delivered.items() if name in ("Cf", "Df", "M")}
    uncertainty = problem.uncertainty
    if isinstance(uncertainty, sf.Polytope):
        vertices = [{name: M[[row]] if name == "L" else M for name, M in one.items()} for one in uncertainty.vertex]
        uncertainty = uncertainty.replace(vertex=vertices)
    plant = problem.plant.replace(L=problem.plant.L[[row]])
    return sf.Problem(plant, uncertainty, type(delivered)(**dict(delivered) | rows), type(problem.certificate)())


@pytest.mark.parametrize("certificate", [H2, Hinf, EnergyToPeak])
@pytest.mark.parametrize(
    ("uncertainty", "structure"),
    [
        (None, Observer()),
        (None, CurrentObserver()),
        (None, FullOrder(feedthrough=True)),
        pytest.param(sf.Polytope(vertex=VERTICES), FullOrder(), marks=pytest.mark.slow),
        pytest.param(sf.Polytope(vertex=VERTICES, varying=True), FullOrder(), marks=pytest.mark.slow),
        pytest.param(NormBounded(H1=[0, 0.1], E1=[1, 0]), FullOrder(), marks=pytest.mark.slow),
    ],
)
def test_each_bound_is_that_of_the_same_filter_for_one_row(certificate, uncertainty, structure):
    problem = sf.Problem(PLANT, uncertainty, structure, certificate(each_output=True))
    design, measure = sf.design(problem), certificate.measure
    assert list(design.bounds) == [measure, f"{measure}_z1", f"{measure}_z2"]
    for row in 0, 1:
        alone = sf.design(with_one_row(design.problem, design.filter, row))
        assert design.bounds[f"{measure}_z{row + 1}"] == pytest.approx(alone.bounds[measure], rel=3e-3)
        assert design.lower_bounds[f"{measure}_z{row + 1}"] == pytest.approx(alone.lower_bounds[measure], rel=3e-3)


def test_verify_proves_each_bound_again(designed, tmp_path):
    design = designed("lti/tracking")
    design.save(tmp_path / "d.json")
    assert sf.verify(tmp_path / "d.json").to_json() == design.to_json()
    bare, bounds, witness = attrs.evolve(design, worst_cases={}), design.bounds, design.witness
    lowered = attrs.evolve(bare, bounds=bounds | {"h2_z2": 0.999 * bounds["h2_z2"]})
    assert sf.verify(lowered).status == "unverified"
    borrowed = witness | {name.replace("z2.", "z1."): M for name, M in witness.items() if name.startswith("z2.")}
    assert sf.verify(attrs.evolve(bare, bounds=bounds | {"h2_z1": bounds["h2_z2"]}, witness=borrowed)).reason
    for measure in "h2_z3", "hinf_z1", "h2_z1_z1":
        with pytest.raises(sf.InputError, match=r"speaks of the bound|is missing"):
            sf.verify(attrs.evolve(bare, bounds=bounds | {measure: 1e-9}))


def test_an_output_that_gains_nothing_is_named():
    plant = StateSpace(A=-np.eye(2), C=[1, 0], Q=[1, 1], R=0.01)
    assert "buys nothing for h2_z2" in sf.design(sf.Problem(plant, certificate=H2(each_output=True))).warnings[0]


def test_holding_the_readings_widens_each_bound_by_what_it_costs_that_output():
    """The fast, small state suffers from a step that is nothing to the slow, large one."""
    plant = StateSpace(A=np.diag([-0.1, -20]), C=np.eye(2), Q=[1e4, 1], R=[1e4, 1e-3])
    design = sf.design(sf.Problem(plant, certificate=H2(each_output=True)))
    step = 0.002
    estimates = design.run(np.zeros((50, 2)), step * np.arange(50))
    widening = {name: estimates[f"bound{name}"][-1] / design.bounds[f"h2{name}"] for name in ("", "_z1", "_z2")}
    assert widening["_z2"] > 1.005 * max(widening[""], widening["_z1"])


@pytest.mark.slow
def test_names_and_units_reach_the_summary_the_report_run_the_plots_and_the_c(cli, designed, tmp_path):
    design = designed("lti/tracking")
    assert "speed m/s 0.2125 " in " ".join(str(design).split())
    design.report("report.html")
    assert "command (m/s^2)" in (tmp_path / "report.html").read_text()
    design.save("d.json")
    cli("simulate", "d.json", "--paths", 2, "-o", "path.csv")
    cli("run", "d.json", "path.csv", "-o", "estimates.csv")
    path, estimates = (np.genfromtxt(name, delimiter=",", names=True) for name in ("path.csv", "estimates.csv"))
    assert estimates.dtype.names == ("t", "position", "speed", "bound", "bound_position", "bound_speed", "covered")
    np.testing.assert_allclose(estimates["speed"], path["speed_estimate"], atol=1e-9)
    assert estimates["bound_speed"][-1] == design.bounds["h2_z2"]
    by_name = design.run({"command": path["command"], "range": path["range"]})
    for figure in by_name.plot("run.png"), sf.simulate(design, paths=2).plot("simulation.png"):
        assert [panel.get_ylabel() for panel in figure.axes[:2]] == ["position (m)", "speed (m/s)"]
    design.export("f.h", to="c")
    assert "F_Z_speed /* m/s */" in (tmp_path / "f.h").read_text()


def test_a_unit_keeps_its_meaning_in_c(tmp_path):
    plant = PLANT.replace(outputs=["gap", "heat"], units={"gap": "\N{MICRO SIGN}m", "heat": "\N{DEGREE SIGN}C */"})
    sf.design(plant).export(tmp_path / "f.h", to="c")
    assert "F_Z_gap, /* um */\n    F_Z_heat /* degC * / */" in (tmp_path / "f.h").read_text()


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"outputs": ["a"]}, "outputs", "so 2 and not 1"),
        ({"inputs": ["a"]}, "inputs", "so 0 and not 1"),
        ({"readings": "a", "outputs": ["a", "b"]}, "outputs", "names two signals"),
        ({"outputs": ["z2", "z1"]}, "outputs", "would mislead"),
        ({"readings": ["a b"]}, "readings", "cannot be a name"),
        ({"outputs": ["bound", "b"]}, "outputs", "is taken"),
        ({"readings": {"a": "m"}}, "readings", "units go in"),
        ({"readings": ["speed"], "units": {"sped": "m/s"}}, "units.sped", "Did you mean 'speed'"),
        ({"readings": ["speed"], "units": {"speed": 1}}, "units", "in quotes"),
    ],
)
def test_bad_names_are_refused(keys, key, words):
    with pytest.raises(sf.InputError, match=words) as refusal:
        PLANT.replace(**keys)
    assert refusal.value.key == key


@pytest.mark.slow
def test_a_quarter_car_of_unknown_load(designed):
    """Each bound is checked against the filter's error at frozen loads, from the equations of motion."""
    design = designed("lti/quarter_car")
    f, errors = design.filter, []
    for mb in np.linspace(240, 400, 17):
        force = np.array([16000, 1000, 0, -1000])
        A = np.array([[0, 1, 0, -1], -force / mb, [0, 0, 0, 1], (force - [0, 0, 190000, 0]) / 60])
        C, road = np.array([[1, 0, 0, 0], -force / mb]), np.array([0, 0, -1, 0])
        loop = np.block([[A, np.zeros((4, 4))], [f.Bf @ C, f.Af]])
        sensors = np.diag([0.001, 0.05]) ** 2 * 0.002
        noise = linalg.block_diag(0.101 * np.outer(road, road), f.Bf @ sensors @ f.Bf.T)
        error = np.hstack([np.eye(4)[1:3], -f.Cf])
        errors.append(np.sqrt(np.diag(error @ linalg.solve_continuous_lyapunov(loop, -noise) @ error.T)))
    for measure, worst in zip(("h2_z1", "h2_z2"), np.max(errors, axis=0), strict=True):
        assert worst <= design.bounds[measure] <= 1.005 * worst
    assert design.bounds["h2"] < 0.1 * design.baseline.bounds["h2"]
