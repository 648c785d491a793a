"""The command line: a thin layer over the Python API. Commands import what they need when they run."""

import io
import sys
from typing import Any

import click

from surefilter._cli import added, catalogue, deploying, designing
from surefilter._cli.progress import progress
from surefilter._errors import InputError, SoundnessError
from surefilter._files.terminal import harmless
from surefilter._version import __version__


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use. To list the plugins' too, the help would have to load them

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return self.commands.get(cmd_name) or added.command_named(cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        try:
            with progress():
                return super().invoke(ctx)
        except InputError as error:
            message, status = f"error: {error}", 2
        except MemoryError:
            message, status = "error: the memory ran out. Reduce the problem, the simulation or the file", 2
        except SoundnessError as error:
            message, status = f"internal error, so there is no certificate: {error}", 1
        except KeyboardInterrupt:
            message, status = "interrupted", 130
        click.echo(harmless(message), err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="surefilter")
def main() -> None:
    """Design robust state-estimation filters, and prove their error bounds.

    Start with: surefilter design lti/kalman

    Plugins may add commands, which `surefilter plugins` lists.

    Exit status: 0 certified or done, 1 no certificate, 2 bad input.
    """


for command in (
    designing.design,
    designing.verify,
    designing.simulate,
    deploying.run,
    deploying.export,
    designing.sweep,
    catalogue.examples,
    catalogue.plugins,
    catalogue.reproduce,
    catalogue.new_plugin,
):
    main.add_command(command)
