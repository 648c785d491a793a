"""What the commands check about their files before they start work."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

import surefilter as sf

if TYPE_CHECKING:
    from surefilter._design.result import Design

PATH = click.Path(path_type=Path)


def require_outputs(inputs: list[Path | str], *outputs: Path | None, plot: Path | None = None) -> None:
    from surefilter._files.atomic import require_writable
    from surefilter._files.figures import require_picture

    if plot:
        require_picture(plot)
    taken = list(inputs)
    for path in filter(None, (*outputs, plot)):
        require_writable(path, *taken)
        taken.append(path)


def proved(path: Path) -> Design:
    """The design in a file, proved again. Without a certificate the command ends with status 1."""
    design = sf.verify(path)
    if design.status != "certified":
        click.echo(f"{path}: there is no certified filter to use.\n{design}", err=True)
        raise click.exceptions.Exit(1)
    return design
