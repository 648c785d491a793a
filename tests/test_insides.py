"""An object's insides are its own: a private attribute is used only in the folder that defines it."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [*ROOT.glob("core/**/*.py"), *ROOT.glob("plugins/*/surefilter_*/**/*.py")]


@pytest.mark.slow
def test_no_folder_reaches_into_another():
    defined, reached = defaultdict(set), []
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()) | ast.Constant(value=str(name)):
                    defined[path.parent].add(name)
                case ast.Attribute(attr=name, ctx=ast.Store()):
                    defined[path.parent].add(name)
                case ast.Attribute(attr=name) if name.startswith("_") and not name.startswith("__"):
                    reached.append((path, name))
    of_libraries = {"_getframe", "_replace", "_asdict"}
    assert reached
    assert not [(path, name) for path, name in reached if name not in defined[path.parent] | of_libraries]
