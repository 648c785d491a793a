"""A design as it reads in a terminal."""

from collections.abc import Mapping

from surefilter._export.record import Record
from surefilter._files.terminal import aligned, harmless, paragraph
from surefilter._numerics.rounding import printed
from surefilter._parts.certificate import ZERO, Explanation


def marked(design: Record, words: str) -> str:
    """The heading of something that `verify` does not prove."""
    return f"{words} (recorded)" if design.recorded else words


def baseline_heading(design: Record) -> str:
    """A file's own words head no column, since they could be "certified"."""
    if design.baseline is None:
        return ""
    if design.recorded and design.baseline.name != ZERO:
        return marked(design, "no filter")
    return marked(design, design.baseline.name)


def floor_heading(design: Record) -> str:
    if all(design.floors_proved.values()):
        return "floor"
    return "floor (recorded, not proved)" if design.recorded else "floor (not proved)"


def shown_warnings(design: Record) -> list[str]:
    recorded = design.comparisons if design.recorded else ()
    return [f"As recorded: {warning}" if warning in recorded else warning for warning in design.warnings]


def pole_text(design: Record) -> str:
    """A sentence to follow the filter's description, or none."""
    if design.fastest_pole is None:
        return ""
    return f"Its fastest pole is at {design.fastest_pole:.3g} rad per unit of time."


def bounds_table(design: Record, explanation: Explanation) -> list[list[str]]:
    """The header, and one row for each measure. Bounds are rounded up, and attained errors and floors down."""
    figures = [
        ("certified", _printed_each(design.bounds, up=True)),
        (marked(design, "attained"), _printed_each(design.lower_bounds, up=False)),
        (floor_heading(design), _printed_each(design.floors, up=False)),
    ]
    for heading, values in explanation.estimates.items():
        figures.append((heading, {measure: f"{value:.3g}" for measure, value in values.items()}))
    if design.baseline:
        figures.append((baseline_heading(design), _printed_each(design.baseline.bounds, up=True)))

    measures = ("measure", {measure: measure for measure in design.bounds})
    if explanation.quantities:
        names = ("quantity", {measure: name for measure, (name, _) in explanation.quantities.items()})
        units = ("unit", {measure: unit for measure, (_, unit) in explanation.quantities.items() if unit})
        columns = [names, units, *figures, measures]
    else:
        columns = [measures, *figures]
    columns = [(heading, cells) for heading, cells in columns if cells]
    rows = [[cells.get(measure, "-") for _, cells in columns] for measure in design.bounds]
    return [[harmless(cell) for cell in row] for row in [[heading for heading, _ in columns], *rows]]


def _printed_each(values: Mapping[str, float], *, up: bool) -> dict[str, str]:
    return {measure: printed(value, up=up) for measure, value in values.items()}


def filter_sizes(design: Record) -> str:
    assert design.filter is not None
    return ", ".join(f"{name} {M.shape[0]} x {M.shape[1]}" for name, M in design.filter.items())


def design_summary(design: Record, explanation: Explanation) -> str:
    lines = [harmless(design.problem.title)] if design.problem.title else []
    if design.filter is None:
        status = f"Status      {marked(design, design.status)}: there is no bound"
        return "\n".join([*lines, status, paragraph("Reason", design.reason)])
    lines += ["Status      certified, in exact arithmetic", "", aligned(bounds_table(design, explanation)), ""]
    for section in explanation.sections:
        lines.append(paragraph(section.title, section.text))
        if section.rows:
            lines += ["", aligned([[harmless(cell) for cell in row] for row in section.rows], " " * 12), ""]
    origin = "as given" if design.problem.filter.given else "designed"
    lines.append(paragraph("Filter", f"{design.filter.kind}, {origin}: {filter_sizes(design)}"))
    if design.fastest_pole is not None:
        lines.append(paragraph("", pole_text(design)))
    lines.append(paragraph("Guarantee", design.guarantee))
    for number, (measure, case) in enumerate(design.worst_cases.items()):
        lines.append(paragraph("" if number else "Attained", f"{marked(design, measure)}: {case.description}"))
    if design.floors:
        lines.append(paragraph("Floor", design.floor_claim))
    lines += [paragraph("Warning", warning) for warning in shown_warnings(design)]
    return "\n".join(lines)
