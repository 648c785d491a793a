"""The paper prescribes one level, 1.2, and reports two simulated ratios for its filter."""

from surefilter.plugin import Published

FIGURES = [
    Published(
        name="design: gamma",
        measure="energy_to_peak",
        printed=1.2,
        paper="grn_l2linf/paper/example_paper",
        default="grn_l2linf/example",
        why="the paper prescribes 1.2 and does not minimise; the default has fuller multipliers",
    ),
    Published(
        name="printed filter: gamma",
        measure="energy_to_peak",
        printed=1.2,
        paper="grn_l2linf/paper/example_printed_paper",
        default="grn_l2linf/paper/example_printed",
        why="the printed filter is better than claimed, and worse than a minimised one",
    ),
    *(
        Published(
            name=f"printed filter: simulated ratio, {half}",
            measure="energy_to_peak",
            printed=ratio,
            paper=None,
            default="grn_l2linf/paper/example_printed_two_sided",
            why="impossible: it exceeds the bound for the printed g, which covers both halves together",
        )
        for half, ratio in (("mRNA", 1.0361), ("protein", 1.0815))
    ),
    Published(
        name="estimating zero: gamma",
        measure="energy_to_peak",
        printed=None,
        paper="grn_l2linf/paper/example_zero_paper",
        default="grn_l2linf/paper/example_zero",
        why="no filter is needed to meet the paper's 1.2",
    ),
]
