"""The observer and its bands as C99."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import jinja2
import numpy as np

from surefilter.equations._proof.columns import Matrices
from surefilter.equations._proof.formulas import middle
from surefilter.equations._running.bands import FADED, OVERFLOW, Bander
from surefilter.equations._running.c_formulas import CFormulas
from surefilter.equations._running.stepper import stored_table
from surefilter.equations._running.widening import SMALLEST_WEIGHT, SWOLLEN
from surefilter.plugin import Array, c_array, c_comment


def c_code(name: str, used: Matrices, bander: Bander, units: Mapping[str, str]) -> str:
    system, formulas = bander.system, CFormulas(bander.system, name)
    groups = {"f": system.f, "h": system.h, "g": system.g}
    bodies = {letter: formulas.body(group, letter) for letter, group in groups.items() if group}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def array(label: str, values: Array, *, single: bool = False) -> str:
        return c_array(f"{name}_{label}", values, single=single)

    return environment.get_template("observer.h.jinja").render(
        name=name,
        NAME=name.upper(),
        system=system,
        used=used,
        bander=bander,
        widening=bander.widening,
        real=formulas.real,
        zero=formulas.literal(0),
        formulas=formulas,
        bodies=bodies,
        tables={table: stored_table(node, system.precision) for table, node in formulas.tables.items()},
        settled=dict(zip(system.quantities, bander.b[len(system.states) :].tolist(), strict=True)),
        units={quantity: c_comment(unit) for quantity, unit in units.items()},
        first_inputs=middle(system.u_range),
        first_error=system.first_error(system.first_estimate),
        has_terms=len(bander.widening.shapes) > 0,
        has_cells=len(bander.widening.d) > 1,
        limits={"faded": FADED, "overflow": OVERFLOW, "weight": SMALLEST_WEIGHT, "swollen": SWOLLEN},
        reals=partial(array, single=formulas.single),
        doubles=array,
        np=np,
    )
