"""The top and left edges of a grid, beyond which a 2-D filter's guarantee takes every signal to be zero."""

import numpy as np

from surefilter._types import Array

OFFSET = "the readings' mean is far from zero, so the top and left edges show a transient (subtract the mean first)"
SIGNIFICANT = 4  # standard errors of the mean


def is_offset(y: Array) -> bool:
    """Whether a channel of y, (row, column, entry), has a mean that stands out from its spread and from chance."""
    for channel in np.moveaxis(y, 2, 0):
        present = channel[~np.isnan(channel)]
        if present.size and abs(present.mean()) > present.std() * max(1, SIGNIFICANT / np.sqrt(present.size)):
            return True
    return False


def near_edges(rows: Array, columns: int, memory: tuple[int, int]) -> Array:
    """For the rows of these numbers, the sites that still remember the edges."""
    near: Array = (rows < memory[0])[:, None] | (np.arange(columns) < memory[1])
    return near
