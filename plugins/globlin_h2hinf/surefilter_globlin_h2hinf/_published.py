"""The paper's example: two designs, their printed gains, and the energies of its Table 3."""

from surefilter.plugin import Published

FIGURES = [
    Published(
        name="Design 1: gamma^2",
        measure="hinf",
        power=2,
        printed=7.8745,
        paper="globlin_h2hinf/paper/design1_paper",
        default="globlin_h2hinf/design1_default",
        why="the printed solution violates the paper's own LMIs; its P weighs x + xh, not x - xh",
    ),
    Published(
        name="Design 1, printed gains: gamma^2",
        measure="hinf",
        power=2,
        printed=7.8745,
        paper="globlin_h2hinf/paper/design1_printed_paper",
        default="globlin_h2hinf/paper/design1_printed",
        why="on the paper's own vertices these gains are worse than estimating zero",
    ),
    Published(
        name="Design 2: J",
        measure="h2_cost",
        printed=48.0289,
        paper="globlin_h2hinf/paper/design2_paper",
        default="globlin_h2hinf/paper/design2_default",
        why="the printed solution violates the paper's own LMIs, and its cost is not the printed J",
    ),
    Published(
        name="Design 2, printed gains: J",
        measure="h2_cost",
        printed=48.0289,
        paper="globlin_h2hinf/paper/design2_printed_paper",
        default="globlin_h2hinf/paper/design2_printed",
        why="with the gains fixed, P needs no structure",
    ),
    Published(
        name="plant (47) on its box: gamma^2",
        measure="hinf",
        power=2,
        printed=7.8745,
        paper="globlin_h2hinf/paper/plant47_paper",
        default="globlin_h2hinf/plant47_default",
        why="the printed residual bounds hold on no region; with true ones Theorem 1 has no solution",
    ),
    Published(
        name="plant (47), printed gains: gamma^2",
        measure="hinf",
        power=2,
        printed=7.8745,
        paper=None,
        default="globlin_h2hinf/plant47_printed",
        why="true only on a box: far from the origin these gains exceed the printed bound",
    ),
    *(
        Published(
            name=f"Table 3, Design {design}: error energy",
            printed=energy,
            paper=None,
            default=None,
            why="a simulated energy, not a bound; the text gives no period for its square wave",
        )
        for design, energy in ((1, 0.1668), (2, 0.1073))
    ),
]
