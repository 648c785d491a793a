"""The filter on data, one row after another, in Python and in C."""

import textwrap
from string import Template

import attrs
import numpy as np

from surefilter.plugin import Array, GridRuntime, InputError, c_array, c_doubles


@attrs.frozen(eq=False, kw_only=True, slots=False)
class RowScan(GridRuntime):
    """Its state is what a row hands down to the next: Af2 f + Bf2 y for each column."""

    Af1: Array
    Af2: Array
    Bf1: Array
    Bf2: Array
    Cf: Array

    def advance(self, state: Array | None, y: Array) -> tuple[Array, Array]:
        rows, columns, _ = y.shape
        leaps = [self.Af1.T]  # over 1, 2, 4, ... columns
        while 2 ** len(leaps) < columns and leaps[-1].any():
            leaps.append(leaps[-1] @ leaps[-1])
        f = np.zeros((columns, len(self.Af1))) if state is None else state.copy()
        zhat = np.empty((rows, columns, self.outputs))
        for i in range(rows):
            f[1:] += y[i, :-1] @ self.Bf1.T
            for k, leap in enumerate(leaps):  # the recursion along the row, as a prefix sum
                f[2**k :] += f[: -(2**k)] @ leap
            zhat[i] = f @ self.Cf.T
            f = f @ self.Af2.T + y[i] @ self.Bf2.T
        return zhat, f

    def c_code(self, name: str, step: float | None) -> str:
        if step is not None:
            raise InputError("a 2-D filter steps from site to site. Leave out --step", "step")
        letters = ("Af1", "Af2", "Bf1", "Bf2", "Cf")
        arrays = (f"{name.upper()}_FLASH " + c_array(f"{name}_{M}", getattr(self, M)) for M in letters)
        return _C.substitute(
            name=name,
            NAME=name.upper(),
            doubles=c_doubles(name),
            states=len(self.Af1),
            measurements=self.measurements,
            outputs=self.outputs,
            arrays=textwrap.indent("\n".join(arrays), "    "),
        )


_C = Template("""\
/* Use:
 *     ${name}_state state[COLUMNS];               one for each column of the grid
 *     ${name}_init(state, COLUMNS);
 *     ${name}_row(state, COLUMNS, y, z);          once for each row, from the top
 *
 * y holds a row's readings, site after site: COLUMNS * ${NAME}_MEASUREMENTS numbers.
 * Pass NAN for a missing reading. As in `surefilter run`, it counts as zero.
 * z gets its estimates: COLUMNS * ${NAME}_OUTPUTS numbers, which must not overlap y.
 * The estimate at a site uses the readings above it and to its left, and not its own.
 * The guarantee takes all signals as zero above and left of the grid, so subtract an image's mean first.
 */
#include <stddef.h>
$doubles

#define ${NAME}_STATES $states
#define ${NAME}_MEASUREMENTS $measurements
#define ${NAME}_OUTPUTS $outputs

/* What a site hands on to a neighbour. */
typedef struct {
    double f[${NAME}_STATES];
} ${name}_state;

static inline void ${name}_init(${name}_state *state, size_t columns)
{
    for (size_t j = 0; j < columns; ++j)
        for (int a = 0; a < ${NAME}_STATES; ++a) state[j].f[a] = 0.0;
}

/* f(i,j) = Af1 f(i,j-1) + Bf1 y(i,j-1) + Af2 f(i-1,j) + Bf2 y(i-1,j), and z = Cf f. */
static inline void ${name}_row(${name}_state *state, size_t columns, const double *y, double *z)
{
$arrays
    ${name}_state left = {{0.0}};

    for (size_t j = 0; j < columns; ++j, y += ${NAME}_MEASUREMENTS, z += ${NAME}_OUTPUTS) {
        double f[${NAME}_STATES];

        for (int a = 0; a < ${NAME}_STATES; ++a) f[a] = left.f[a] + state[j].f[a];
        for (int a = 0; a < ${NAME}_OUTPUTS; ++a) {
            z[a] = 0.0;
            for (int b = 0; b < ${NAME}_STATES; ++b) z[a] += ${name}_constant(&${name}_Cf[a][b]) * f[b];
        }
        for (int a = 0; a < ${NAME}_STATES; ++a) {
            double right = 0.0, down = 0.0;

            for (int b = 0; b < ${NAME}_STATES; ++b) {
                right += ${name}_constant(&${name}_Af1[a][b]) * f[b];
                down += ${name}_constant(&${name}_Af2[a][b]) * f[b];
            }
            for (int b = 0; b < ${NAME}_MEASUREMENTS; ++b) {
                if (${name}_missing(&y[b])) continue;
                right += ${name}_constant(&${name}_Bf1[a][b]) * y[b];
                down += ${name}_constant(&${name}_Bf2[a][b]) * y[b];
            }
            left.f[a] = right;
            state[j].f[a] = down;
        }
    }
}
""")
