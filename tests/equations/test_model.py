"""Typing a model, the slips in it, and what the summary says."""

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.equations import Band, Model, Observer

TANK = """
title = "A tank"
[plant]
kind = "equations.model"
period = 0.5
[plant.states]
level = { rate = "inflow - drain + rain", range = [0.5, 4], unit = "m" }
[plant.inputs]
inflow = [0, 1]
[plant.parameters]
k = [0.28, 0.32]
[plant.disturbances]
rain = { peak = 0.01 }
[plant.define]
drain = "k*sqrt(level)"
[plant.sensors]
gauge = { is = "level", peak = 0.05 }
[plant.outputs]
outflow = { is = "drain", unit = "m/s" }
"""


def tank():
    return Model(
        period=0.5,
        states={"level": {"rate": "inflow - drain + rain", "range": (0.5, 4), "unit": "m"}},
        inputs={"inflow": np.array([0, 1])},
        parameters={"k": [0.28, 0.32]},
        disturbances={"rain": {"peak": 0.01}},
        define={"drain": "k*sqrt(level)"},
        sensors={"gauge": {"is": "level", "peak": 0.05}},
        outputs={"outflow": {"is": "drain", "unit": "m/s"}},
    )


def test_dicts_say_what_the_file_says(tmp_path):
    (tmp_path / "tank.toml").write_text(TANK)
    assert sf.load(tmp_path / "tank.toml") == sf.Problem(tank(), title="A tank")


SENSOR = 'gauge = { is = "level", peak = 0.05 }'
DRAIN = 'drain = "k*sqrt(level)"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "inflow - drain",
            "inflow - drian",
            "plant.states.level: this uses 'drian', which no table names. Did you mean 'drain'?",
        ),
        ("rain = {", "k = {", "plant.disturbances.k: this name is also under `parameters`"),
        (
            DRAIN,
            'drain = "a"\na = "b"\nb = "drain"',
            "plant.define.drain: the definitions form a cycle: drain uses a uses b uses drain",
        ),
        (DRAIN, 'drain = "drain + 1"', "cycle: drain uses drain"),
        (DRAIN, 'drain = "a"\na = "level"', "plant.define.drain: this uses 'a', which is defined below it"),
        ("[0.28, 0.32]", "[0.32, 0.28]", "plant.parameters.k: this range is reversed. Write [0.28, 0.32]"),
        (
            "[0.5, 4]",
            "[0, 4]",
            "plant.define.drain: the argument of sqrt can reach 0, where it has no finite slope. Narrow the range",
        ),
        (", range = [0.5, 4]", "", "plant.define.drain: the argument of sqrt can be negative. Give level a `range`"),
        (DRAIN, 'drain = "k/(level - 1)"', "plant.define.drain: a divisor can be 0"),
        (DRAIN, 'drain = "exp(400*level)"', "plant.define.drain: a value or a slope can overflow"),
        (DRAIN, 'drain = "(level - 9)^1.5"', "the base of a fractional power is negative"),
        (
            DRAIN,
            'drain = "sign(level)"',
            "plant.define.drain: sign jumps at 0, so no slope bounds it. Use a steep tanh",
        ),
        (
            DRAIN,
            'drain = { of = "level", table = [[1, 0], [1, 2]] }',
            "plant.define.drain.table: x does not rise at point 2",
        ),
        ("[0.5, 4]", "[0.5, 4], start = [0, 1]", "plant.states.level.start: this leaves the state's range"),
        ("rate =", "rat =", "plant.states.level.rat: there is no such key here. Did you mean 'rate'?"),
        ('"m" }', '"m" }\nb = { next = "b" }', "plant.states.b: 'level' has `rate`, and all states must be alike"),
        ("peak = 0.01", "peak = 0.01, sigma = 1", "plant.disturbances.rain: give either"),
        ("peak = 0.05", "peak = -0.05", "plant.sensors.gauge.peak: a size cannot be negative"),
        ("peak = 0.05", "every = 101", "plant.sensors.gauge.every: the readings repeat only after 101 samples"),
        ("peak = 0.05", "every = 2.5", "plant.sensors.gauge.every: this counts the periods"),
        ("outflow =", "t =", "plant.outputs.t: `run` writes the columns t, covered and bound_"),
        ("outflow =", "lambda =", "plant.outputs.lambda: 'lambda' has a meaning of its own"),
        ("outflow =", '"out flow" =', "plant.outputs.out flow: a formula cannot hold this name"),
        ('is = "drain"', 'is = "gauge"', "plant.outputs.outflow: 'gauge' is a sensor or an output"),
        ("k*sqrt", "t*sqrt", "a formula cannot use the time t"),
        (SENSOR, "", "plant.sensors: this table is empty"),
        (SENSOR, "".join(f's{i} = "level"\n' for i in range(9)), "plant.sensors: there are 9, and the limit is 8"),
        (
            'peak = 0.01 }\n[plant.define]\ndrain = "k',
            'sigma = 1 }\n[plant.define]\ndrain = "rain',
            "white noise 'rain' is inside",
        ),
        (
            '"m/s" }',
            '"m/s" }\n[certificate]\nminimize = ["levle"]',
            "certificate.minimize: 'levle' is no state or output",
        ),
        ('"m/s" }', '"m/s" }\n[filter]\nA = [[1]]', "filter.L: this matrix is missing"),
        ('"m/s" }', '"m/s" }\n[filter]\nL = [[1, 2]]', "filter.L: this has 2 columns, but needs 1"),
        (
            '"drain", unit = "m/s" }',
            '"1e39*level" }\n[filter]\nprecision = "float32"',
            "plant.outputs.outflow: a value can overflow float32",
        ),
        ('"m/s" }', '"m/s" }\n[simulation]\ndisturbance = ["t"]', "simulation.disturbance: the model names its own"),
    ],
)
def test_a_slip_is_named_with_its_cure(cli, tmp_path, old, new, message):
    assert TANK.count(old) == 1
    (tmp_path / "tank.toml").write_text(TANK.replace(old, new))
    said = " ".join(cli("design", "tank.toml", status=2).stderr.split())
    assert "tank.toml: " in said and message in said


def test_the_summary_has_a_row_for_each_quantity_and_every_assumption():
    design = sf.design(sf.Problem(tank()))
    lines = [" ".join(line.split()) for line in str(design).splitlines()]
    assert "quantity unit certified attained typical no filter measure" in lines
    assert any(line.startswith("level m ") and line.endswith(" 1.75 peak_level") for line in lines)
    assert any(line.startswith("outflow m/s ") and line.endswith(" - peak_outflow") for line in lines)
    for assumption in "level m stays in [0.5, 4]", "k is anywhere in [0.28, 0.32], and may vary":
        assert assumption in lines
    assert all(0.8 * bound < design.lower_bounds[measure] <= bound for measure, bound in design.bounds.items())


def test_the_budget_names_what_to_improve(quick):
    def shares(design):
        table = str(design).partition("Budget")[2].split("\n\n")[1].splitlines()[1:]
        cells = [[cell.strip() for cell in line.split("   ") if cell.strip()] for line in table]
        return {cause: [int(share.rstrip(" %")) for share in row] for cause, *row in cells}

    motor, tilt = shares(quick("motor")), shares(quick("tilt"))
    assert max(motor, key=lambda cause: motor[cause][1]) == "R"
    assert 5 <= tilt["rounding in float32"][0] <= 15
    for budget in motor, tilt:
        np.testing.assert_allclose(np.sum(list(budget.values()), axis=0), 100, atol=3)


def test_a_default_range_and_a_slow_start_are_said(quick):
    said = " ".join(str(quick("altitude")).split())
    assert "h m stays in [-1e+06, 1e+06], as it has no range" in said
    assert "give a `start` to h, v, bias" in said
    assert "such paths count as zero" in said


def test_without_a_band_the_term_is_blamed():
    model = Model(
        period=0.1,
        states={"x": {"rate": "-x + steep", "range": [-1, 1]}, "other": {"rate": "-other", "range": [-1, 1]}},
        define={"steep": "5*sin(3*x)"},
        sensors={"y": {"is": "other", "peak": 0.1}},
    )
    design = sf.design(sf.Problem(model))
    assert design.status == "unverified"
    assert "the slope of steep varies too much" in design.reason and "narrow the range of x" in design.reason


@pytest.mark.slow
def test_a_band_that_tells_nothing_is_warned_of():
    model = tank().replace(sensors={"gauge": {"is": "level", "peak": 50}}, disturbances={"rain": {"peak": 1}})
    assert "The band of level is hardly narrower than half the range" in sf.design(sf.Problem(model)).warnings[0]


def test_a_given_gain_is_certified_as_it_is_and_an_unstable_one_is_refused():
    design = sf.design(sf.Problem(tank(), filter=Observer(L=0.3, precision="float32")), falsify=False)
    assert design.filter.L == np.float32(0.3) and list(design.filter) == ["A", "C", "Gamma", "L", "Cz"]
    assert sf.design(sf.Problem(tank(), filter=design.filter), falsify=False).bounds == design.bounds
    unstable = sf.design(sf.Problem(tank(), filter=Observer(L=2.5)))
    assert unstable.status == "infeasible" and "the given gain does not make the error decay" in unstable.reason


def test_a_time_constant_makes_the_filter_faster(quick):
    slow = quick("tilt")
    fast = sf.design(attrs.evolve(slow.problem, certificate=Band(time_constant=0.1)), falsify=False)
    F = fast.filter.A @ (np.eye(2) - fast.filter.L @ fast.filter.C)
    assert -0.01 / np.log(np.abs(np.linalg.eigvals(F)).max()) <= 0.101
    assert fast.bounds["rms_bias"] > slow.bounds["rms_bias"]


def test_a_time_limit_ends_the_search_with_what_it_has(caplog):
    design = sf.design("equations/sideslip", time_limit=1e-6)
    assert design.status != "infeasible" and "time" in (caplog.text if design.bounds else design.reason)


@pytest.mark.slow
def test_the_order_of_the_names_survives_the_design_file(quick, tmp_path):
    quick("toggle_switch").save(tmp_path / "switch.json")
    assert list(sf.verify(tmp_path / "switch.json").problem.plant.states) == ["lacI_mRNA", "tetR_mRNA", "LacI", "TetR"]


@pytest.mark.slow
def test_a_sweep_sets_a_key_inside_a_table(cli, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK)
    cli("sweep", "tank.toml", "--set", "plant.sensors.gauge.peak=0.01,0.1", "--workers", 1, "-o", "table.csv")
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    assert 0.01 <= table["peak_level"][0] < table["peak_level"][1] < 0.11


@pytest.mark.slow
def test_the_report_shows_the_model_and_a_simulation(quick, tmp_path):
    quick("building").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(part in page for part in ("(wall - outside) / Ro", "Budget", "degC", "data:image/png"))
    assert "is proved to keep the error of wall within" in page
