"""The paper prints a filter but no bound."""

from surefilter.plugin import Published

FIGURES = [
    Published(
        name="printed filter (48): gamma",
        measure="hinf",
        printed=None,
        paper="networked_quant/paper/example_printed_filter_paper",
        default="networked_quant/paper/example_printed_filter",
        why="no gamma is printed; the paper's test ignores that the late sample is an earlier one",
    ),
    Published(
        name="design: gamma",
        measure="hinf",
        printed=None,
        paper="networked_quant/paper/example_paper",
        default="networked_quant/example_default",
        why="the default keeps the late sample as a state, and frees the multipliers",
    ),
]
