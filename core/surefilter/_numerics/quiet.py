"""The conditions under which all numerical work runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg  # noqa: F401 (its own BLAS must be loaded before threads are limited)
from threadpoolctl import threadpool_limits


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread is faster at these sizes, and gives the same digits on any number of cores.

    Warnings of overflow and ill-conditioning mean nothing here, since every guess is checked.
    """
    with threadpool_limits(1), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield
