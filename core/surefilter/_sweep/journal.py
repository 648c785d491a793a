"""The finished points of a sweep, kept beside its output until the sweep is whole."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from surefilter._types import FilePath


class Journal:
    """A line of JSON for each point. A line is found again only for the same `setting`: problem, solver and version."""

    def __init__(self, output: FilePath | None, setting: str) -> None:
        self.path = None if output is None else Path(f"{output}.partial")
        self.setting = hashlib.sha256(setting.encode()).hexdigest()[:16]
        self.known: dict[str, dict[str, Any]] = {}
        for line in self.path.read_bytes().splitlines() if self.path and self.path.is_file() else ():
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # a line cut short by the interruption
                key, outcome = json.loads(line)
                texts = {name for name, value in outcome.items() if not isinstance(value, float)}
                if texts == {"status", "reason"}:
                    self.known[key] = outcome

    def key(self, point: Mapping[str, float]) -> str:
        return f"{self.setting} {sorted(point.items())}"

    def find(self, point: Mapping[str, float]) -> dict[str, Any] | None:
        return self.known.get(self.key(point))

    def add(self, point: Mapping[str, float], outcome: Mapping[str, Any]) -> None:
        if self.path:
            with self.path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([self.key(point), outcome]))
                file.flush()
                os.fsync(file.fileno())

    def remove(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)
