"""Progress and warnings on standard error. The library only logs; this shows it."""

import logging
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

QUIET_SECONDS = 1.0  # short work shows no progress
PIPED_SECONDS = 5.0  # between lines, when no terminal can redraw one

log = logging.getLogger("surefilter")


class Display(logging.Handler):
    """INFO names the current stage, and DEBUG a step within it."""

    def __init__(self) -> None:
        super().__init__()
        self.stage, self.started = "", time.monotonic()
        self.due = self.started + QUIET_SECONDS * (1 if sys.stderr.isatty() else 3)
        self.line: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        text, now = record.getMessage(), time.monotonic()
        if record.levelno >= logging.WARNING:
            self.clear()
            click.echo(textwrap.fill(f"warning: {text}", 100, subsequent_indent=" " * 9), err=True)
            return
        self.stage = text if record.levelno == logging.INFO else self.stage
        if now < self.due:
            return
        text = f"[{now - self.started:.0f} s] {self.stage}" + ("" if text == self.stage else f", {text}")
        if sys.stderr.isatty():
            from tqdm import tqdm

            self.line = tqdm(bar_format="{desc}", leave=False) if self.line is None else self.line
            self.line.set_description_str(text)
        else:
            click.echo(text, err=True)
        self.due = now + (0.1 if sys.stderr.isatty() else PIPED_SECONDS)

    def clear(self) -> None:
        if self.line is not None:
            self.line.close()
        self.line = None


@contextmanager
def progress() -> Iterator[None]:
    display, level = Display(), log.level
    log.addHandler(display)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        display.clear()
        log.removeHandler(display)
        log.setLevel(level)


def show(result: object) -> None:
    """Print to standard output, with the progress line out of the way."""
    for handler in log.handlers:
        if isinstance(handler, Display):
            handler.clear()
    click.echo(str(result))
