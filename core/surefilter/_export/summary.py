"""A design as it reads in a terminal."""

from surefilter._export.record import Record
from surefilter._files.terminal import aligned, harmless, paragraph
from surefilter._numerics.rounding import printed


def bounds_table(design: Record) -> list[list[str]]:
    """The header, and one row for each measure."""
    columns = [("certified", design.bounds, True), ("attained", design.lower_bounds, False)]
    if design.baseline:
        columns.append((harmless(design.baseline.name), design.baseline.bounds, True))
    columns = [column for column in columns if column[1]]
    rows = [
        [measure, *(printed(values[measure], up=up) if measure in values else "-" for _, values, up in columns)]
        for measure in design.bounds
    ]
    return [["measure", *(name for name, _, _ in columns)], *rows]


def filter_sizes(design: Record) -> str:
    assert design.filter is not None
    return ", ".join(f"{name} {M.shape[0]} x {M.shape[1]}" for name, M in design.filter.items())


def design_summary(design: Record) -> str:
    lines = [harmless(design.problem.title)] if design.problem.title else []
    if design.filter is None:
        return "\n".join(
            [*lines, f"Status      {design.status}: there is no bound", paragraph("Reason", design.reason)]
        )
    lines += ["Status      certified, in exact arithmetic", "", aligned(bounds_table(design)), ""]
    origin = "as given" if design.problem.filter.given else "designed"
    lines.append(paragraph("Filter", f"{design.filter.kind}, {origin}: {filter_sizes(design)}"))
    lines.append(paragraph("Guarantee", design.guarantee))
    for number, (measure, case) in enumerate(design.worst_cases.items()):
        lines.append(paragraph("" if number else "Attained", f"{measure}: {case.description}"))
    lines += [paragraph("Warning", warning) for warning in design.warnings]
    return "\n".join(lines)
