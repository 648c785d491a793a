"""The sizes against which a problem's gains and poles are judged."""

from typing import Any

import numpy as np

from surefilter.lti._filter import AnyObserver
from surefilter.lti._hidden import tamed
from surefilter.lti._inequalities import vertices
from surefilter.lti._system import System
from surefilter.plugin import Array, Problem, spectral_radius


def scales(problem: Problem) -> tuple[float, Array, Array]:
    """Of time, the states and the readings, for the plant at the centre of the set."""
    plants = [tamed(problem, vertex) for vertex in vertices(problem)]
    A, B, C, D = (np.mean([getattr(plant, name) for plant in plants], axis=0) for name in "ABCD")
    centre = System(A, B, C, D, problem.plant.discrete)
    c, states = centre.scales()
    return c, states, centre.output_sizes(states)


def scaled_gain(problem: Problem, f: Any) -> float:
    """The norm of a designed filter's [Af Bf], or of its K, in those scales."""
    c, states, readings = scales(problem)
    gains = f.K * readings if isinstance(f, AnyObserver) else np.hstack([f.Af * states, f.Bf * readings])
    return float(np.linalg.norm(gains / states[:, None], 2) / c)


def plant_rate(problem: Problem) -> float:
    """The fastest pole of any vertex, or 1 if there is none."""
    return max(spectral_radius(tamed(problem, vertex).A) for vertex in vertices(problem)) or 1.0
