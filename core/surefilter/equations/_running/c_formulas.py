"""A model's formulas as C, in the order of operations that the proof assumes."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping

from surefilter.equations._proof.formulas import interpreted, stored_exponent
from surefilter.equations._proof.system import System
from surefilter.plugin import Expression

SUM, PRODUCT, SIGNED, ATOM = range(4)  # how tightly a piece of C binds
_BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}
_C_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax"}


class CFormulas:
    """A user's name appears only as letters and digits behind a prefix, so it can be no keyword, macro or code.

    `tables` and `has_whole_power` tell which helpers the bodies written so far call.
    """

    def __init__(self, system: System, header: str) -> None:
        self._system, self._header = system, header
        self.single = system.precision.name == "float32"
        self.real, self.suffix = ("float", "f") if self.single else ("double", "")
        typed_numbers = [name for name in system.numbers if name.isidentifier()]
        self.plain = _plain_names([*system.quantities, *system.inputs, *system.h, *system.definitions, *typed_numbers])
        self.tables: dict[str, Expression] = {}
        self.has_whole_power = False

    def body(self, formulas: Mapping[str, Expression], result: str) -> list[str]:
        """Statements that fill the array `result` from the clipped states z and the inputs u."""
        system, used = self._system, self._system.names_in(formulas.values())
        values: dict[str, tuple[str, int]] = {}
        lines = []

        def declare(prefix: str, name: str, value: str) -> None:
            # The header's own names all start with its name, which a local must not hide.
            prefix = f"my_{prefix}" if self._header.partition("_")[0] == prefix else prefix
            values[name] = f"{prefix}_{self.plain[name]}", ATOM
            lines.append(f"const {self.real} {values[name][0]} = {value};")

        for prefix, array, names in ("x", "z", system.states), ("u", "u", system.inputs):
            for i, name in enumerate(names):
                if name in used:
                    declare(prefix, name, f"{array}[{i}]")
        for name, number in system.numbers.items():
            if name in used:
                declare("p", name, self.literal(number))
        for name, formula in system.definitions.items():
            if name in used and formula.op == "table":
                table = f"{self._header}_table_{self.plain[name]}"
                self.tables[table] = formula
                declare("d", name, f"{table}({interpreted(formula.args[0], values, self._node)[0]})")
            elif name in used:
                declare("d", name, interpreted(formula, values, self._node)[0])
        for i, formula in enumerate(formulas.values()):
            lines.append(f"{result}[{i}] = {interpreted(formula, values, self._node)[0]};")

        if used.isdisjoint(system.states):
            lines.append("(void)z;")
        if system.inputs and used.isdisjoint(system.inputs):
            lines.append("(void)u;")
        return [piece for line in lines for piece in _wrapped(line)]

    def literal(self, value: float) -> str:
        """The nearest float of the precision, in the fewest digits that read back as it."""
        nearest = self._system.precision.nearest(value).astype(self._system.precision.name)[()]
        return f"{nearest!s}{self.suffix}"

    def _node(self, node: Expression, *args: tuple[str, int]) -> tuple[str, int]:
        texts = [text for text, _ in args]
        if node.op in ("number", "pi"):
            return self.literal(math.pi if node.op == "pi" else node.value), ATOM
        if node.op == "neg":
            return f"-{_binding(args[0], ATOM)}", SIGNED
        if node.op in _BINDING:
            binding = _BINDING[node.op]  # C sums from the left, so an equal on the right keeps its parentheses
            return f"{_binding(args[0], binding)} {node.op} {_binding(args[1], binding + 1)}", binding
        if node.op == "whole":
            self.has_whole_power = True
            return f"{self._header}_power({texts[0]}, {node.value})", ATOM
        if node.op == "power":
            b = self.literal(stored_exponent(node, self._system.precision))
            return f"pow{self.suffix}(fmax{self.suffix}({texts[0]}, {self.literal(0)}), {b})", ATOM
        return f"{_C_NAMES.get(node.op, node.op)}{self.suffix}({', '.join(texts)})", ATOM


def _binding(piece: tuple[str, int], at_least: int) -> str:
    text, binding = piece
    return text if binding >= at_least else f"({text})"


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 112, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _plain_names(names: Iterable[str]) -> dict[str, str]:
    """A different name in ASCII for each. One that is in ASCII already stays as it is."""
    plain = {name: name for name in names}
    for name in [name for name in plain if not name.isascii()]:
        spelt = "".join(map(_spelt, unicodedata.normalize("NFKD", name)))
        while spelt in plain.values():
            spelt += "2"
        plain[name] = spelt
    return plain


def _spelt(character: str) -> str:
    """A Greek letter by its name, an accent not at all, and any other by its number."""
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    return f"u{ord(character):x}"
