"""A paper's printed figures beside freshly computed ones."""

import json
import logging
import math
from collections.abc import Mapping
from functools import cache

from surefilter._design.pipeline import design
from surefilter._design.problem_file import load
from surefilter._design.result import Design
from surefilter._errors import InputError, suggestion
from surefilter._numerics.rounding import printed
from surefilter._parts.examples import example
from surefilter._parts.published import Published
from surefilter._parts.registry import registry
from surefilter._parts.settings import with_settings

log = logging.getLogger("surefilter")

HEADER = ["figure", "printed", "paper's method", "our default", "attained", "why they differ"]


def papers(name: str | None) -> dict[str, list[Published]]:
    """The figures of one installed plugin, or of all."""
    found = {plugin.name: plugin.published for plugin in registry().plugins if plugin.published}
    if name is not None and name not in found:
        raise InputError(f"'{name}' has no published figures. {registry().absence(name)}{suggestion(name, found)}")
    return found if name is None else {name: found[name]}


def row(figure: Published) -> list[str]:
    """The attained error is that of the default's filter, or of the paper's where there is no default."""
    log.info("reproducing %s", figure.name)
    changes = json.dumps(dict(figure.changes))
    paper = _designed(figure.paper, changes, figure.default is None) if figure.paper else None
    ours = _designed(figure.default, changes, True) if figure.default else None

    def shown(bounds: Mapping[str, float], up: bool) -> str:
        try:
            return printed(figure.formula(bounds) if figure.formula else bounds[figure.measure] ** figure.power, up=up)
        except KeyError:
            return "-"

    def certified(result: Design | None) -> str:
        return "-" if result is None else shown(result.bounds, True) if result.bounds else result.status

    last = ours or paper
    stated = "-" if figure.printed is None else "infeasible" if figure.printed == math.inf else str(figure.printed)
    attained = shown(last.lower_bounds, False) if last else "-"
    return [figure.name, stated, certified(paper), certified(ours), attained, figure.why]


@cache
def _designed(name: str, changes: str, falsify: bool) -> Design:
    return design(with_settings(load(example(name)), json.loads(changes)), falsify=falsify)
