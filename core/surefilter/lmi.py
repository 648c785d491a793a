"""The inequality language. A theorem written in it is solved in floating point and proved in rationals."""

from surefilter._language.forms import (
    He,
    block,
    blockdiag,
    diag,
    each_negative,
    eye,
    inv,
    minimize,
    signals,
    sq,
    stack,
    trace,
    vanishes,
)
from surefilter._language.matrix import Inequality, Matrix, exact, zeros
from surefilter._language.unknowns import Unknowns

__all__ = [
    "He",
    "Inequality",
    "Matrix",
    "Unknowns",
    "block",
    "blockdiag",
    "diag",
    "each_negative",
    "exact",
    "eye",
    "inv",
    "minimize",
    "signals",
    "sq",
    "stack",
    "trace",
    "vanishes",
    "zeros",
]
