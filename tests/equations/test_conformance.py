import re

import attrs
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.equations import Band, Model, Observer
from surefilter.testing import WrittenBounds

pytestmark = pytest.mark.slow

BENDS = [
    "sin({x})",
    "tanh(2*{x})*{y}/2",
    "{x}^2/4",
    "abs({x} - 0.3)",
    "max({x}, {y}/2)",
    "exp(-{x}^2)*k",
    "u*{x}",
    "k*{x}",
    "sqrt(3 + {x})",
    "({x} + 2)^1.5/3",
    "line",
]


@st.composite
def random_problems(draw, awkward=False):
    """A chain of up to three states with bends, read at its end.

    An awkward one is stiff, rings, drifts, hardly shows its first state, or has it in a tiny unit.
    """

    def number(low, high):
        return draw(st.integers(round(100 * low), round(100 * high))) / 100

    def bend():
        return draw(st.sampled_from(BENDS)).format(x=draw(st.sampled_from(names)), y=draw(st.sampled_from(names)))

    names = ["a", "b", "c"][: draw(st.sampled_from([2, 2, 2, 2, 3] if awkward else [1, 1, 2, 2, 3]))]
    noise = draw(st.sampled_from(["peak", "peak", "sigma"]))
    rates = {
        name: f"-{number(0.6, 2)}*{name} + {number(0.3, 1)}*{driver} + {number(-0.2, 0.2)}*({bend()})"
        for name, driver in zip(names, ["(u + w)", *names], strict=False)
    }
    trouble = draw(st.sampled_from(["stiff", "ringing", "drifting", "faint", "tiny_unit"])) if awkward else None
    if trouble == "stiff":
        rates["a"] = "1e4*(u + w - k*a)"
    elif trouble == "ringing":
        rates["a"], rates["b"] = f"-0.01*a - 5*b + u + w + 0.05*({bend()})", "5*a"
    elif trouble == "drifting":
        rates["a"] = "0.01*w"
    elif trouble == "faint":
        rates["b"] = "-b + 1e-5*a + u"

    is_sampled = not awkward and draw(st.booleans())
    states = {
        name: {"next": f"{name} + 0.2*({rate})"} if is_sampled else {"rate": rate} for name, rate in rates.items()
    }
    sensors = {"end": {"is": f"{names[-1]} + {number(-0.1, 0.1)}*({bend()})", noise: number(0.01, 0.1)}}
    if draw(st.sampled_from([False, False, True])):
        sensors["slow"] = {"is": "a", "peak": number(0.01, 0.2), "every": draw(st.integers(1, 3))}
    states = {name: {**state, "range": [-2, 2]} for name, state in states.items()}
    if trouble == "tiny_unit":
        states["tiny"] = {"rate": f"-tiny + 1e7*({bend()})", "range": [-1e8, 1e8]}
    model = Model(
        period=0.2,
        states=states,
        inputs={"u": [-1, 1]},
        parameters={"k": [0.9, 1 + number(0, 0.2)]},
        disturbances={"w": {noise: number(0.02, 0.2)}},
        define={"line": {"of": "a", "table": [[-1, 0], [0, number(0, 1)], [1, 1]]}},
        sensors=sensors,
        outputs={"out": f"a + {bend()}"} if draw(st.booleans()) else {},
    )
    observer = Observer(precision=draw(st.sampled_from(["float64", "float32"])))
    aim = draw(st.sampled_from([{}, {"slack": 0}, {"minimize": ["a"]}, {"time_constant": 2}]))
    return Problem(model, filter=observer, certificate=Band(**aim))


@st.composite
def unstable_problems(draw):
    """A further state that grows, and that no sensor shows."""
    problem = draw(random_problems())
    form = "next" if "next" in problem.plant.states["a"] else "rate"
    growing = {"hidden": {form: "1.1*hidden + 0.01*sin(hidden) + a", "range": [-1, 1]}}
    return attrs.evolve(problem, plant=problem.plant.replace(states={**problem.plant.states, **growing}))


class TestEquations(WrittenBounds):
    tame, awkward = random_problems(), random_problems(awkward=True)
    problems = st.one_of(tame, awkward)
    unstable = unstable_problems()
    count = 8

    def in_other_units(self, problem, rng):
        """The input and the readings get other units: powers of two, so that the local search takes the same way."""
        model, (factor, unit) = problem.plant, 2.0 ** rng.integers(-10, 10, 2)

        def changed(entry):
            (key,) = entry.keys() & {"rate", "next", "is"}
            return {**entry, key: re.sub(r"\bu\b", f"(u/{factor})", str(entry[key]))}

        def rescaled(sensor):
            sizes = {key: unit * sensor[key] for key in ("peak", "sigma") if key in sensor}
            return {**sensor, "is": f"{unit}*({sensor['is']})", **sizes}

        other = model.replace(
            inputs={"u": [-factor, factor]},
            states={name: changed(state) for name, state in model.states.items()},
            sensors={name: rescaled(changed(sensor)) for name, sensor in model.sensors.items()},
            outputs={name: changed(output) for name, output in model.outputs.items()},
        )
        return attrs.evolve(problem, plant=other)

    def with_wilder_plant(self, problem):
        ((kind, size),) = problem.plant.disturbances["w"].items()
        return attrs.evolve(problem, plant=problem.plant.replace(disturbances={"w": {kind: 100 * size}}))
