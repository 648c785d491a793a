"""The random problems of the soundness search: those of each family's conformance suites."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

ROOT = Path(__file__).parents[2]
LTI, KALMAN = "tests/lti/test_conformance.py", "tests/lti/test_kalman_conformance.py"
EQUATIONS, VISITS = "tests/equations/test_conformance.py", "plugins/hiv_aem/tests/test_visits.py"
NETWORKED, TWOD, HIV, GRN, GLOBLIN = (
    f"plugins/{name}/tests/test_conformance.py"
    for name in ("networked_quant", "twod_nft", "hiv_aem", "grn_l2linf", "globlin_h2hinf")
)

# A file, a suite, its strategy, and its share of the family's problems in percent. The tame ones are `problems`,
# and make up half. The others are `awkward`, or so `unstable` that any bound would be false.
SOURCES = {
    "lti": [
        (LTI, "TestLti", "problems", 20),
        (LTI, "TestMinimax", "problems", 15),
        (KALMAN, "TestKalmanForms", "problems", 15),
        (LTI, "TestLti", "awkward", 46),
        (LTI, "TestLti", "unstable", 2),
        (LTI, "TestMinimax", "unstable", 2),
    ],
    "equations": [
        (EQUATIONS, "TestEquations", "tame", 50),
        (EQUATIONS, "TestEquations", "awkward", 46),
        (EQUATIONS, "TestEquations", "unstable", 4),
    ],
    "networked_quant": [
        (NETWORKED, "TestNetworkedQuant", "problems", 25),
        (NETWORKED, "TestChains", "problems", 15),
        (NETWORKED, "TestObservers", "problems", 10),
        (NETWORKED, "TestNetworkedQuant", "awkward", 30),
        (NETWORKED, "TestChains", "awkward", 16),
        (NETWORKED, "TestNetworkedQuant", "unstable", 2),
        (NETWORKED, "TestObservers", "unstable", 2),
    ],
    "twod_nft": [
        (TWOD, "TestTwodNft", "problems", 50),
        (TWOD, "TestTwodNft", "awkward", 46),
        (TWOD, "TestTwodNft", "unstable", 4),
    ],
    "hiv_aem": [
        (HIV, "TestHivAem", "problems", 35),
        (VISITS, "TestVisits", "problems", 15),
        (HIV, "TestHivAem", "awkward", 46),
        (HIV, "TestHivAem", "unstable", 2),
        (VISITS, "TestVisits", "unstable", 2),
    ],
    "grn_l2linf": [
        (GRN, "TestGrnL2Linf", "problems", 50),
        (GRN, "TestGrnL2Linf", "awkward", 46),
        (GRN, "TestGrnL2Linf", "unstable", 4),
    ],
    "globlin_h2hinf": [
        (GLOBLIN, "TestGloblinH2Hinf", "problems", 40),
        (GLOBLIN, "TestShortDelays", "problems", 10),
        (GLOBLIN, "TestGloblinH2Hinf", "awkward", 46),
        (GLOBLIN, "TestGloblinH2Hinf", "unstable", 2),
        (GLOBLIN, "TestShortDelays", "unstable", 2),
    ],
}


class Draw(NamedTuple):
    """One problem, by where it comes from."""

    file: str
    suite: str
    strategy: str
    number: int  # the seed

    @property
    def name(self):
        return f"{self.suite}.{self.strategy}.{self.number}"

    def problem(self):
        """A run of its own for each problem, since within one run Hypothesis makes many near copies."""
        found = []

        # A run begins with the simplest example, which here is None.
        @seed(self.name)
        @settings(
            max_examples=2,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.none() | getattr(getattr(_module(self.file), self.suite), self.strategy))
        def collect(problem):
            found.append(problem)

        collect()
        return next(filter(None, found))


def draws(family, count):
    return [
        Draw(file, suite, strategy, number)
        for file, suite, strategy, share in SOURCES[family]
        for number in range(max(1, count * share // 100))
    ]


@cache
def _module(file):
    spec = importlib.util.spec_from_file_location("suites", ROOT / file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
