"""examples, plugins, reproduce and new-plugin."""

import textwrap
from pathlib import Path

import click

from surefilter._cli.added import commands_of
from surefilter._cli.files import PATH
from surefilter._cli.progress import show


@click.command(short_help="List the examples, or print one.")
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the installed examples, or print the problem file NAME to start your own from."""
    from surefilter._design.problem_file import read_document
    from surefilter._errors import InputError
    from surefilter._files.terminal import aligned
    from surefilter._parts import examples as installed

    def title(path: Path) -> str:
        try:
            return str(read_document(path).get("title", ""))
        except InputError as error:
            return f"cannot be read: {error.message}"

    if name:
        show(installed.example(name).read_text(encoding="utf-8").rstrip())
    else:
        show(aligned([[name, title(path)] for name, path in installed.examples().items()], indent=""))


@click.command(short_help="List the plugins, their kinds and keys.")
@click.pass_context
def plugins(context: click.Context) -> None:
    """List each plugin's version, kinds, keys and commands, or why it failed to load. Keys in brackets are optional."""
    from surefilter._parts.registry import heading_of, registry
    from surefilter._tables.table import keys_of

    ours = getattr(context.find_root().command, "commands", ())
    for plugin in registry().plugins:
        show(f"{plugin.name} {plugin.version}" + (f": FAILED to load: {plugin.failure}" if plugin.failure else ""))
        for cls in plugin.classes:
            keys = [
                (f"{name}1.." if key.numbered else name, key.required and not key.designed)
                for name, key in keys_of(cls).items()
            ]
            listed = " ".join(name if required else f"[{name}]" for name, required in keys)
            label = f"  {heading_of(cls):12}{cls.kind:33} "
            show(textwrap.fill(listed or "-", 120, initial_indent=label, subsequent_indent=" " * len(label)))
        for name, command in commands_of(plugin).items():
            spelt = f"{plugin.name}.{name}" if name in ours else name
            show(f"  {'command':12}{spelt:33} {command.get_short_help_str(70)}")


@click.command(short_help="Set a paper's figures beside ours.")
@click.argument("plugin", required=False)
@click.option("--markdown", is_flag=True, help="Print the tables as Markdown.")
def reproduce(plugin: str | None, markdown: bool) -> None:
    """Rerun the examples of each installed paper, or of PLUGIN's. Only the printed column is stored."""
    from surefilter._cli.reproduce import HEADER, papers, row
    from surefilter._files.terminal import aligned

    found = papers(plugin)
    if not found:
        show("No installed plugin has a paper. In the source folder, `pip install . plugins/*` adds five.")
    for name, figures in found.items():
        rows = [row(figure) for figure in figures]
        heading = "" if plugin else f"{name}\n\n"
        if markdown:
            show(heading + "\n".join(f"| {' | '.join(cells)} |" for cells in [HEADER, ["---"] * len(HEADER), *rows]))
        else:
            header, *lines = aligned([cells[:-1] for cells in [HEADER, *rows]]).splitlines()
            reasons = (
                textwrap.fill(cells[-1], 100, initial_indent=" " * 6, subsequent_indent=" " * 6) for cells in rows
            )
            show(heading + "\n".join([header, *(f"{line}\n{why}" for line, why in zip(lines, reasons, strict=True))]))
        if not plugin:
            show("")


@click.command("new-plugin", short_help="Write a working plugin to start from.")
@click.argument("name", type=PATH)
def new_plugin(name: Path) -> None:
    """Write the folder NAME: a plugin with a certificate, an example and the conformance suite as its tests."""
    from surefilter._cli.scaffold import write_plugin

    plugin = write_plugin(name)
    show(f"Wrote {name}. Next:\n\n  pip install -e {name}\n  surefilter design {plugin}/spring\n  pytest {name}")
