"""A whole problem: five parts that fit one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, shown, suggestion, under
from surefilter._model.parts import PARTS, Certificate, FilterStructure, Plant, Simulator
from surefilter._model.table import Table
from surefilter._plugins.registry import registry

FORMAT = 1
_DEFAULT: Any = None


@attrs.frozen(slots=False)
class Problem:
    """A plant, and how to filter it. The plant chooses any part that is left out.

    `plant` may also be a python-control or SciPy state-space model, with the disturbance as its input.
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
        if not isinstance(self.plant, Table) and all(hasattr(self.plant, name) for name in "ABCD"):
            from surefilter.lti import StateSpace

            with under("plant"):
                vars(self)["plant"] = StateSpace.from_system(self.plant)
        for heading in ("plant", "uncertainty", "certificate", "filter", "simulation"):
            part, base = getattr(self, heading), PARTS[heading]
            if not isinstance(part, base) and (part is not None or base is Plant):
                raise InputError(f"{shown(part)} is not a {base.__name__}. Build one of a plugin's classes", heading)
            if part is None and (kind := self.plant.defaults(self.uncertainty).get(heading)):
                with under(heading):
                    default = registry().find(heading, kind)
                    if (
                        heading == "filter"
                        and self.certificate.filters
                        and not issubclass(default, self.certificate.filters)
                    ):
                        default = self.certificate.filters[0]
                    vars(self)[heading] = default._from_plain({})
        self._require_compatible()
        self._fit()
        for heading, part in self._parts().items():
            try:
                with np.errstate(all="ignore"):
                    part.check(self)
            except InputError as error:
                whole_key = error.key.partition(".")[0] in PARTS
                with under("" if whole_key else heading):
                    raise
            except (ArithmeticError, np.linalg.LinAlgError):
                raise InputError(
                    "its numbers overflow floating point. Choose units that bring them nearer 1", "plant"
                ) from None

    @property
    def sizes(self) -> Mapping[str, int]:
        """The named sizes of all its tables, such as sizes["n"]."""
        return dict(vars(self)["_sizes"])

    @property
    def vertices(self) -> Sequence[Any]:
        """The plants that a theorem must hold for: the corners of a Hull, or the nominal plant alone."""
        from surefilter._model.polytope import Hull

        if self.uncertainty is not None and not isinstance(self.uncertainty, Hull):
            raise TypeError(f"{self.uncertainty.kind} is not a Hull, so no list of plants covers it")
        return [self.plant] if self.uncertainty is None else self.uncertainty.vertices(self.plant)

    def _parts(self) -> dict[str, Table]:
        return {heading: getattr(self, heading) for heading in PARTS if getattr(self, heading) is not None}

    def _require_compatible(self) -> None:
        for heading, part in self._parts().items():
            if heading != "plant" and not isinstance(self.plant, part.plants):
                fitting = [k for k, c in registry().kinds[heading].items() if isinstance(self.plant, c.plants)]
                cure = f"Use one of: {', '.join(fitting)}" if fitting else "Leave this table out"
                raise InputError(f"{part.kind} does not fit the plant {self.plant.kind}. {cure}", f"{heading}.kind")
        for heading, accepted in (
            ("uncertainty", self.certificate.uncertainties),
            ("filter", self.certificate.filters),
        ):
            part = getattr(self, heading)
            if part is not None and not isinstance(part, accepted):
                fitting = [kind for kind, cls in registry().kinds[heading].items() if issubclass(cls, accepted)]
                cure = (
                    f"Use one of: {', '.join(fitting)}" if fitting else "Leave this table out, as its class lists none"
                )
                raise InputError(f"{self.certificate.kind} does not cover {part.kind}. {cure}", f"{heading}.kind")

    def _fit(self) -> None:
        sizes = self.plant._sizes.copy()
        sizes.sources = {name: source.replace(" of ", " of plant.") for name, source in sizes.sources.items()}
        for heading, part in list(self._parts().items())[1:]:
            with under(heading):
                part = part._fitted(sizes, self.plant)
                if isinstance(part, FilterStructure) and (whole := part.completed(self.plant)) is not part:
                    part = whole._fitted(sizes, self.plant)
            vars(self)[heading] = part
        vars(self)["_sizes"] = sizes.known

    def _plain(self) -> dict[str, Any]:
        parts = {heading: part._plain() for heading, part in self._parts().items()}
        return {"format": FORMAT, "title": self.title, **parts}

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(getattr(self, field.name) for field in attrs.fields(Problem))

    @staticmethod
    def _from_plain(document: Mapping[str, Any]) -> Problem:
        require_format(document.get("format", FORMAT))
        known = ["format", "title", *PARTS]
        for name in (name for name in document if name not in known):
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
                parts[heading] = registry().find(heading, kind)._from_plain(entries)
        return Problem(**parts, title=document.get("title", ""))


def require_format(version: Any) -> None:
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f"{shown(version)} is not a format version. Write format = {FORMAT}", "format")
    if version > FORMAT:
        raise InputError(
            f"this file has format {shown(version)}, and this surefilter reads up to {FORMAT}. Upgrade surefilter",
            "format",
        )
