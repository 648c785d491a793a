"""Problem files: TOML, perhaps with matrices in other files."""

import os
import tomllib
from pathlib import Path
from typing import Any

from surefilter import _limits
from surefilter._errors import InputError, in_file, suggestion
from surefilter._files import arrays
from surefilter._files.matrices import read_matrix
from surefilter._files.text import read_text
from surefilter._parts.examples import example
from surefilter._parts.problem import Problem, from_document
from surefilter._types import FilePath


def load(source: FilePath) -> Problem:
    """Read a problem file, or an installed example such as "lti/kalman"."""
    with in_file(source):
        return from_document(read_document(source))


def read_document(source: FilePath) -> dict[str, Any]:
    """The tables of a problem file, with the matrices of other files read in."""
    path = Path(source) if os.path.exists(source) else example(os.fspath(source))  # noqa: PTH110 (never raises)
    text = read_text(path, _limits.PROBLEM_BYTES)
    if text.lstrip().startswith("{"):
        raise InputError("this is JSON, and a problem file is TOML. For a design file use `surefilter verify`")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"this is not valid TOML: {error}. Put text in straight quotes, and write numbers as 0.5, not .5 or 0,5"
        ) from None
    return {name: _resolved(value, path.parent, name, 0) for name, value in document.items()}


def _resolved(value: Any, folder: Path, key: str, depth: int) -> Any:
    if depth > 8:
        raise InputError("tables and lists are nested too deeply. A matrix is a list of rows", key)
    if isinstance(value, list):
        return [
            _resolved(item, folder, f"{key}[{i}]", depth + 1) if isinstance(item, list | dict) else item
            for i, item in enumerate(value, 1)
        ]
    if not isinstance(value, dict):
        return value
    if "file" not in value or depth == 0:
        return {name: _resolved(item, folder, f"{key}.{name}", depth + 1) for name, item in value.items()}
    for name, item in value.items():
        if name not in ("file", "name"):
            raise InputError(f"there is no such key. {suggestion(name, ('file', 'name'))}", f"{key}.{name}")
        if not isinstance(item, str) or "\0" in item:
            raise InputError("this must be text. Put it in quotes", f"{key}.{name}")
    try:
        return _matrix(folder / value["file"], value.get("name"))
    except InputError as error:
        raise InputError(str(error), key) from None


def _matrix(path: Path, name: str | None) -> Any:
    if path.suffix.lower() in arrays.SUFFIXES:
        return arrays.one_array(path, name, 'with name = "..."')
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError("a matrix file must be .mat, .csv, .npy, .npz or .h5. Save it as one", file=str(path))
    return read_matrix(path)
