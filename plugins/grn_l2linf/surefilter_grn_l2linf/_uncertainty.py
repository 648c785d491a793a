from typing import Any

import numpy as np

from surefilter.plugin import Array, InputError, Problem, Uncertainty, matrix, table
from surefilter_grn_l2linf._plant import Network

LARGEST_DELTA = 40  # rows or columns


@table("grn_l2linf.norm_bounded")
class NormBounded(Uncertainty):
    """One matrix Delta(t) of norm at most 1, which may change at any speed.

    [A1 B Av1 E1 Ev1] += G1 Delta [H1 H2 H3 H4 H5]      [C1 Cv1 E2 Ev2] += G3 Delta [H1 H3 H4 H5]
    [A2 D Av2 F1 Fv1] += G2 Delta [H1 H2 H3 H4 H5]      [C2 Cv2 F2 Fv2] += G4 Delta [H1 H3 H4 H5]
    """

    plants = (Network,)

    G1: Array = matrix("n", "Delta_rows", "zero")
    G2: Array = matrix("n", "Delta_rows", "zero")
    G3: Array = matrix("pm", "Delta_rows", "zero")
    G4: Array = matrix("pp", "Delta_rows", "zero")
    H1: Array = matrix("Delta_columns", "n", "zero")
    H2: Array = matrix("Delta_columns", "n", "zero")
    H3: Array = matrix("Delta_columns", "m", "zero")
    H4: Array = matrix("Delta_columns", "n", "zero")
    H5: Array = matrix("Delta_columns", "m", "zero")

    @property
    def shape(self) -> tuple[int, int]:
        """Of Delta."""
        return self.G1.shape[1], len(self.H1)

    def check(self, problem: Problem) -> None:
        if max(self.shape) > LARGEST_DELTA:
            raise InputError(f"Delta may have at most {LARGEST_DELTA} rows and columns. Use fewer")
        if any(self.shape) and not all(self.shape):
            missing = "H1 to H5" if self.shape[0] else "G1 to G4"
            raise InputError(f"as it stands nothing is uncertain. Give one of {missing}, or leave this table out")

    def sample(self, plant: Any, rng: np.random.Generator) -> Array:
        """A Delta whose singular values are all 1."""
        return orthogonal(rng.standard_normal(self.shape))


def orthogonal(M: Array) -> Array:
    """The matrix of norm 1 that has the greatest inner product with M."""
    U, _, Vt = np.linalg.svd(M, full_matrices=False)
    return U @ Vt
