"""A whole problem: five parts that fit one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, shown, suggestion, under
from surefilter._parts.certificate import Certificate
from surefilter._parts.filter import FilterStructure
from surefilter._parts.parameters import with_nominal_values
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant, sizes_set_by
from surefilter._parts.registry import PARTS, registry
from surefilter._parts.simulator import Simulator
from surefilter._parts.uncertainty import Hull
from surefilter._tables.table import fitted_copy, from_plain, to_plain

FORMAT = 1
_DEFAULT: Any = None


@attrs.frozen(slots=False)
class Problem:
    """A plant, and how to filter it. The plant chooses any part that is left out.

    `plant` may also be a python-control or SciPy model, with the disturbance as its input.
    """

    plant: Any  # a Plant
    uncertainty: Any = None  # an Uncertainty, or None for a nominal plant
    filter: FilterStructure = _DEFAULT
    certificate: Certificate = _DEFAULT
    simulation: Simulator = _DEFAULT
    title: str = ""

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.title, str):
            raise InputError(f"{shown(self.title)} is not text. Put it in quotes", "title")
        parts = _with_defaults(parts_of(self))
        _require_compatible(parts)
        _require_opted_in(parts)
        parts["plant"] = with_nominal_values(parts["plant"], parts.get("uncertainty"))
        parts, sizes = _fitted(parts)
        for heading, part in parts.items():
            object.__setattr__(self, heading, part)
        object.__setattr__(self, "_sizes", sizes)
        for heading, part in parts.items():
            _let_check(heading, part, self)

    @property
    def sizes(self) -> Mapping[str, int]:
        """The named sizes of all its tables, such as sizes["n"]."""
        return dict(self._sizes)  # type: ignore[attr-defined]

    @property
    def vertices(self) -> Sequence[Any]:
        """The plants that a theorem must hold for: the corners of a Hull, or the nominal plant alone."""
        if self.uncertainty is not None and not isinstance(self.uncertainty, Hull):
            raise TypeError(f"{self.uncertainty.kind} is not a Hull, so no list of plants covers it")
        return [self.plant] if self.uncertainty is None else self.uncertainty.vertices(self.plant)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(getattr(self, field.name) for field in attrs.fields(Problem))


def parts_of(problem: Problem) -> dict[str, Any]:
    """The parts that it has, by their headings."""
    return {heading: getattr(problem, heading) for heading in PARTS if getattr(problem, heading) is not None}


def _with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parts, with another library's model adopted as the plant, and those added that the plant chooses."""
    parts = dict(given)
    with under("plant"):
        plant = parts["plant"] = registry().adopted(given.get("plant"))
    for heading in ("plant", "uncertainty", "certificate", "filter", "simulation"):  # a certificate picks its filter
        part, base = parts.get(heading), PARTS[heading]
        if not isinstance(part, base) and (part is not None or base is Plant):
            raise InputError(f"{shown(part)} is not a {base.__name__}. Build one of a plugin's classes", heading)
        if part is None and (kind := plant.defaults(parts.get("uncertainty")).get(heading)):
            with under(heading):
                default = registry().find(heading, kind)
                covered = parts["certificate"].filters if heading == "filter" else ()
                if covered and not issubclass(default, covered):
                    default = covered[0]
                parts[heading] = from_plain(default, {})
    return {heading: parts[heading] for heading in PARTS if heading in parts}


def _require_compatible(parts: Mapping[str, Any]) -> None:
    plant, certificate = parts["plant"], parts["certificate"]
    for heading, part in parts.items():
        if heading != "plant" and not isinstance(plant, part.plants):
            fitting = [kind for kind, cls in registry().kinds[heading].items() if isinstance(plant, cls.plants)]
            cure = f"Use one of: {', '.join(fitting)}" if fitting else "Leave this table out"
            raise InputError(f"{part.kind} does not fit the plant {plant.kind}. {cure}", f"{heading}.kind")
    for heading, accepted in ("uncertainty", certificate.uncertainties), ("filter", certificate.filters):
        part = parts.get(heading)
        if part is not None and not isinstance(part, accepted):
            fitting = [kind for kind, cls in registry().kinds[heading].items() if issubclass(cls, accepted)]
            cure = f"Use one of: {', '.join(fitting)}" if fitting else "Leave this table out, as its class lists none"
            raise InputError(f"{certificate.kind} does not cover {part.kind}. {cure}", f"{heading}.kind")


def _require_opted_in(parts: Mapping[str, Any]) -> None:
    def opted_in(cls: type) -> Sequence[str]:
        features: Sequence[str] = vars(cls).get("opts_in", ())  # its own, and not a base class's
        return features

    certificate = parts["certificate"]
    for heading, part in parts.items():
        for feature, key in part.needs_opt_in().items():
            if feature in opted_in(type(certificate)):
                continue
            fitting = [kind for kind, cls in registry().kinds["certificate"].items() if feature in opted_in(cls)]
            cure = f"Do without, or use one of: {', '.join(fitting)}" if fitting else "Do without"
            raise InputError(
                f"{certificate.kind} does not cover '{feature}', as its class does not name that in `opts_in`. {cure}",
                f"{heading}.{key}",
            )


def _fitted(parts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, int]]:
    """The parts with their values brought to the sizes that they share, and those sizes."""
    plant = parts["plant"]
    sizes, fitted = sizes_set_by(plant), {"plant": plant}
    for heading in [heading for heading in parts if heading != "plant"]:
        with under(heading):
            part = fitted_copy(parts[heading], sizes, plant)
            if isinstance(part, FilterStructure) and (whole := part.completed(plant)) is not part:
                part = fitted_copy(whole, sizes, plant)
        fitted[heading] = part
    return fitted, sizes.known


def _let_check(heading: str, part: Part, problem: Problem) -> None:
    """Run the part's own check, and give any error the whole key."""
    try:
        with np.errstate(all="ignore"):
            part.check(problem)
    except InputError as error:
        is_whole = error.key.partition(".")[0] in PARTS
        with under("" if is_whole else heading):
            raise
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(
            "its numbers overflow floating point. Choose units that bring them nearer 1", "plant"
        ) from None


def to_document(problem: Problem) -> dict[str, Any]:
    """The problem as strict JSON can hold it, in the layout of its file."""
    tables = {heading: to_plain(part) for heading, part in parts_of(problem).items()}
    return {"format": FORMAT, "title": problem.title, **tables}


def from_document(document: Mapping[str, Any]) -> Problem:
    """The problem that a file's tables describe."""
    require_format(document.get("format", FORMAT))
    known = ["format", "title", *PARTS]
    for name in document:
        if name not in known:
            raise InputError(f"there is no such table or key. {suggestion(name, known)}", name)
    if "plant" not in document:
        raise InputError("this table is missing. Add [plant], with its kind and matrices", "plant")
    parts: dict[str, Any] = {}
    for heading in (heading for heading in PARTS if heading in document):
        with under(heading):
            entries = document[heading]
            if not isinstance(entries, Mapping):
                raise InputError(f"this must be a table, under the heading [{heading}]")
            defaults = parts["plant"].defaults(parts.get("uncertainty")) if parts else {}
            kind = entries.get("kind", defaults.get(heading))
            parts[heading] = from_plain(registry().find(heading, kind), entries)
    return Problem(**parts, title=document.get("title", ""))


def require_format(version: Any) -> None:
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f"{shown(version)} is not a format version. Write format = {FORMAT}", "format")
    if version > FORMAT:
        raise InputError(
            f"this file has format {shown(version)}, and this surefilter reads up to {FORMAT}. Upgrade surefilter",
            "format",
        )
