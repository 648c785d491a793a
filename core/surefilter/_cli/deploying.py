"""run and export."""

import logging
from pathlib import Path
from typing import Any

import click

from surefilter._cli.files import PATH, proved, require_outputs
from surefilter._cli.progress import show
from surefilter._errors import in_file

log = logging.getLogger("surefilter")

TIME_UNIT = click.Choice(["ns", "us", "ms", "s", "min", "h", "d"])


@click.command(short_help="Run the filter on recorded data.")
@click.argument("design", type=PATH)
@click.argument("data", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="OUT.csv", help="Write the estimates.")
@click.option(
    "--time", metavar="COL", help="The column of times or dates, or an expression.  [default: t, or a usual name]"
)
@click.option(
    "--y",
    multiple=True,
    metavar="COL",
    help="A column or an expression of columns, once for each measurement.  [default: their names, or y1, y2, ...]",
)
@click.option(
    "--u",
    multiple=True,
    metavar="COL",
    help="The same for each known input.  [default: their names, or u1, u2, ...]",
)
@click.option("--group", metavar="COL", help="Run each value of this column as its own subject.")
@click.option("--plot", type=PATH, metavar="FILE.png", help="Draw the estimates.")
@click.option("--xhat0", metavar="NUMBERS", help='The filter\'s initial state, such as "1 0".')
@click.option("--stamp-unit", type=TIME_UNIT, help="The unit of a time column of plain numbers.")
@click.option("--time-unit", type=TIME_UNIT, help="The model's unit of time, for dates and for times with a unit.")
@click.option("--consecutive", is_flag=True, help="Take each row as one step of a discrete filter, whatever its time.")
@click.option("--date-format", metavar="FORMAT", help="How dates are written, such as %d/%m/%Y.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where the file does not show it.")
@click.option("--encoding", metavar="NAME", help="For text that is not UTF-8, UTF-16 or Windows-1252.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
def run(design: Path, data: Path, output: Path, plot: Path | None, **options: Any) -> None:
    """Run the filter of DESIGN on DATA, and mark where the data void its guarantee.

    DATA is a text table (perhaps gzipped), .xlsx, .parquet, .npy, .npz, .mat or .h5, or for a 2-D filter an image.
    Columns without a header are c1, c2, ... In an expression, `backticks` quote any column's name.
    """
    from surefilter._design.result import runtime_of
    from surefilter._run.files import run_file

    require_outputs([design, data], output, plot=plot)
    result = proved(design)
    count, warnings = run_file(
        runtime_of(result), result.bounds, data, output, plot, title=result.problem.title, **options
    )
    show(f"Wrote {count} estimates to {output}.")
    for warning in [*result.warnings, *warnings]:
        log.warning("%s", warning)


@click.command(short_help="Write the filter as C, or for MATLAB.")
@click.argument("design", type=PATH)
@click.option("--to", type=click.Choice(["c", "mat"]), required=True, help="A C99 header, or a .mat file.")
@click.option("-o", "--output", type=PATH, required=True, help="The file. Names in C are taken from its name.")
@click.option("--step", type=float, help="The time between samples, for a continuous filter.")
def export(design: Path, to: str, output: Path, step: float | None) -> None:
    """Write the filter of DESIGN as a header-only C99 filter, or as matrices for MATLAB."""
    require_outputs([design], output)
    with in_file(design):
        proved(design).export(output, to=to, step=step)
    show(f"Wrote {output}.")
