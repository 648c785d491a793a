"""A paper's figures, and how to compute ours."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs


@attrs.frozen(kw_only=True)
class Published:
    """One row of `surefilter reproduce`. Only `printed` is stored; the rest is computed.

    printed  the paper's own figure, or None if it prints none
    paper    the example that runs the paper's (repaired) method, or None
    default  the example that runs our default method, or None
    measure  which bound the figure is, raised to `power`
    formula  in place of those, the figure as a function of all the bounds
    why      in a few words, why the columns differ
    changes  keys to set in both examples, such as {"certificate.rho": 0.1}
    """

    name: str
    measure: str = ""
    printed: float | None
    paper: str | None
    default: str | None
    why: str
    power: int = 1
    formula: Callable[[Mapping[str, float]], float] | None = None
    changes: Mapping[str, Any] = attrs.field(factory=dict)
