from functools import cache
from pathlib import Path

import attrs
import pytest

import surefilter as sf

CASES = Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def quick():
    """The design of an example or a case, made once and without its falsifier."""

    @cache
    def design(name, precision=None):
        problem = sf.load(CASES / f"{name}.toml" if (CASES / f"{name}.toml").exists() else f"equations/{name}")
        if precision:
            problem = attrs.evolve(problem, filter=problem.filter.replace(precision=precision))
        return sf.design(problem, falsify=False)

    return design
