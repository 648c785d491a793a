"""surefilter fit-channel."""

from pathlib import Path

import click
import numpy as np

from surefilter.plugin import Array, InputError, in_file, read_columns, suggestion
from surefilter_networked_quant._fitting import fit_channel

OPTIONS = {"period": "--period", "max_age": "--max-age"}  # by the arguments that they stand for


@click.command("fit-channel", short_help="Fit a link's Markov chain to a log of its packets.")
@click.argument("log", type=click.Path(path_type=Path))
@click.option("--period", type=float, help="The time between packets, in the unit of sent and received.")
@click.option("--max-age", type=int, default=0, show_default=True, help="Drop packets that are more periods late.")
@click.option("--link", metavar="NAME", help="Take only this link's rows, from a log of several.")
@click.option("--seq", metavar="COL", default="seq", show_default=True, help="The column of the sender's numbers.")
@click.option("--sent", metavar="COL", help="The column of the times of sending.  [default: sent]")
@click.option("--received", metavar="COL", help="The column of the times of arrival.  [default: received]")
@click.option("--group", metavar="COL", help="The column that names each row's link.  [default: link]")
def fit_channel_command(
    log: Path,
    period: float | None,
    max_age: int,
    link: str | None,
    seq: str,
    sent: str | None,
    received: str | None,
    group: str | None,
) -> None:
    """Print the keys `fates` and `transition` of networked_quant.channel, as counted in LOG.

    LOG is a table with a row for each packet that was received, in order of arrival. It needs the sender's sequence
    numbers. Without the times of sending and of arrival, every packet counts as on time.
    """
    names = {"seq": seq, "sent": sent or "sent", "received": received or "received"}
    label = group or "link"
    with in_file(log):
        columns = read_columns(log, [seq], optional=[names["sent"], names["received"]], label=label)
        for option, name in ("--sent", sent), ("--received", received), ("--group", group or (link and label)):
            if name and name not in columns:
                raise InputError(f"there is no column '{name}'. Name the right one", option)
        rows = _rows_of_link(columns[label], link) if label in columns else slice(None)
        given = {key: columns[name][rows] for key, name in names.items() if name in columns}
        try:
            fit = fit_channel(**given, period=period, max_age=max_age)
        except InputError as error:
            raise InputError(error.message, {**names, **OPTIONS}.get(error.key, error.key)) from None
    click.echo(fit)


def _rows_of_link(labels: Array, link: str | None) -> Array:
    links = np.unique(labels).tolist()
    if link is None and len(links) > 1:
        raise InputError(f"the log has several links. Choose one of: {', '.join(links[:40])}", "--link")
    if link is not None and link not in links:
        raise InputError(f"the log has no link '{link}'. {suggestion(link, links)}", "--link")
    return np.asarray(labels == (link or links[0]))
