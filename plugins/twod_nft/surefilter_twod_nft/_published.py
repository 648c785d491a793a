"""Tables I and II, and the figures in the text. The paper prints mu, the square of energy_to_peak."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from surefilter.plugin import Published

GAMMA: dict[str, Any] = {"measure": "hinf"}
MU: dict[str, Any] = {"measure": "energy_to_peak", "power": 2}
BELOW = "printed below the optimum of the printed LMIs"
SHARED = "one H for both measures ties storages of unlike size"


def _cost(rho: float, bounds: Mapping[str, float]) -> float:
    return rho * bounds["hinf"] + (1 - rho) * bounds["energy_to_peak"] ** 2


def _row(name: str, printed: float, paper: str, default: str, why: str, **figure: Any) -> Published:
    paper, default = f"twod_nft/paper/{paper}_paper", f"twod_nft/{default}"
    return Published(name=name, printed=printed, paper=paper, default=default, why=why, **figure)


def _table_two(rho: float, gamma: float, mu: float, cost: float) -> list[Published]:
    row = partial(_row, paper="ex1_mixed_rho05", default="ex1_mixed", changes={"certificate.rho": rho})
    return [
        row(f"Ex. 1, rho {rho}: gamma", gamma, why=SHARED, **GAMMA),
        row(f"Ex. 1, rho {rho}: mu", mu, why=SHARED, **MU),
        row(f"Ex. 1, rho {rho}: cost", cost, why=BELOW, measure="", formula=partial(_cost, rho)),
    ]


FIGURES = [
    _row("Ex. 1, NFT: gamma", 3.9154, "ex1_hinf", "ex1_hinf", f"{BELOW}; the default needs no loop", **GAMMA),
    _row("Ex. 1, NFT: mu", 7.1333, "ex1_peak", "ex1_peak", BELOW, **MU),
    *_table_two(0.1, 16.7141, 7.3085, 8.2490),
    *_table_two(0.5, 12.2100, 9.0090, 10.6095),
    *_table_two(0.9, 10.2058, 14.7696, 10.6622),
    _row("Ex. 1, LFT: gamma", 6.8388, "ex1_hinf_lft", "ex1_hinf", "printed above the optimum", **GAMMA),
    _row("Ex. 1, LFT: mu", 11.0732, "ex1_peak_lft", "ex1_peak", "printed above the optimum", **MU),
    _row(
        "Ex. 1, LFT, rho 0.5: cost",
        math.inf,
        "ex1_mixed_lft",
        "ex1_mixed",
        "printed as infeasible, but it is feasible whenever mu is",
        measure="",
        formula=partial(_cost, 0.5),
        changes={"certificate.rho": 0.5},
    ),
    _row(
        "Ex. 1, no delay or loop: gamma",
        2.588,
        "ex1_hinf_nodelay",
        "paper/ex1_hinf_nodelay",
        "printed 0.2 % above the optimum",
        **GAMMA,
    ),
    _row(
        "Ex. 1, no delay or loop: mu",
        5.090,
        "ex1_peak_nodelay",
        "paper/ex1_peak_nodelay",
        "printed 0.1 % above the optimum",
        **MU,
    ),
    _row(
        "Ex. 2: gamma",
        0.0189,
        "ex2_hinf",
        "ex2_hinf",
        "estimating zero gives 1/78, and no filter beats it",
        **GAMMA,
    ),
    _row(
        "Ex. 2, printed filter: gamma",
        0.0189,
        "ex2_printed_filter",
        "paper/ex2_printed_filter",
        "the default's analysis is tight here",
        **GAMMA,
    ),
]
