"""Results as they read in a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from surefilter._numerics.rounding import printed

if TYPE_CHECKING:
    from surefilter._design import Design
    from surefilter._simulate.simulation import Simulation

WIDTH = 100


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((indent + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(harmless(text), WIDTH, initial_indent=label.ljust(12), subsequent_indent=" " * 12)


def harmless(text: str) -> str:
    """Text from a file, without the control characters that could redraw a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def bounds_table(design: Design) -> list[list[str]]:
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


def filter_sizes(design: Design) -> str:
    assert design.filter is not None
    return ", ".join(f"{name} {M.shape[0]} x {M.shape[1]}" for name, M in design.filter.items())


def design_summary(design: Design) -> str:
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


def observed_table(simulation: Simulation) -> list[list[str]]:
    rows = [
        [measure, f"{simulation.observed[measure]:.4g}" if measure in simulation.observed else "-", printed(bound)]
        for measure, bound in simulation.bounds.items()
    ]
    return [["measure", "observed", "certified"], *rows]


def simulation_summary(simulation: Simulation) -> str:
    lines = [harmless(simulation.problem.title)] if simulation.problem.title else []
    lines += [paragraph("Simulated", simulation.description), "", aligned(observed_table(simulation))]
    lines += [""] * bool(simulation.notes) + [paragraph("Note", note) for note in simulation.notes]
    return "\n".join(lines)
