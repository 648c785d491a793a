"""What a column's heading says: a name, perhaps a unit, and whether it is the time."""

import re
import unicodedata

from surefilter._errors import shown
from surefilter._files.cells import text_of

LONGEST = 200  # characters of a heading that is worth taking apart

TAKEN_AS_THEY_ARE = "Its numbers are taken as they are."
_TIME_UNITS = {
    "ns": "ns nsec nanosecond nanoseconds",
    "us": "us \N{GREEK SMALL LETTER MU}s usec \N{GREEK SMALL LETTER MU}sec microsecond microseconds",
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_SPELT_OUT = {"volt": "v", "volts": "v", "amp": "a", "amps": "a", "ampere": "a", "degc": "°c", "deg c": "°c", "c": "°c"}
_PREFIXES = ("n", "u", "\N{GREEK SMALL LETTER MU}", "m", "c", "k")

# The likeliest first. Punctuation is left out: these stand for %time, Test_Time and x-axis too.
_TIME_NAMES = (
    *("t", "time", "timestamp", "datetime", "testtime", "elapsedtime", "timeelapsed", "elapsed", "totaltime"),
    *("xvalue", "xaxis", "zeit", "temps", "tiempo", "seconds", "millis", "micros", "unixtime", "date"),
)
_MILLI_OR_MEGA = re.compile("([mM])(W|Wh|VA|V|A|Hz|Pa|J|N|Nm|[oO]hm|\N{GREEK CAPITAL LETTER OMEGA})")
_BRACKETED = re.compile(r"(.+?) ?[(\[{] ?([^()\[\]{}]*?) ?[)\]}]")
_AFTER_SLASH = re.compile(r"(.+?)(?: ?/ ?| in )([^\d\s/_]{1,4})")
_SUFFIXED = re.compile(r"(.+)[_ ]([^\d\s_]+)")


def folded(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", text_of(name)).casefold().split())


def name_and_unit(heading: str, expected: str = "") -> tuple[str, str]:
    """Of `Voltage (V)`, `Voltage [V]` or `Voltage/V`. In `voltage_V` only a unit that is `expected` counts as one."""
    heading = unicodedata.normalize("NFKC", heading).lstrip("#% ")
    if len(heading) > LONGEST:
        return heading, ""
    if match := _BRACKETED.fullmatch(heading) or _AFTER_SLASH.fullmatch(heading):
        return match[1], match[2]
    match = _SUFFIXED.fullmatch(heading)
    if match and (is_same_unit(match[2], expected) or is_multiple(match[2], expected)):
        return match[1], match[2]
    return heading, ""


def _symbol(unit: str) -> str:
    unit = folded(unit).strip("()[] ")
    return _SPELT_OUT.get(unit, unit)


def is_same_unit(one: str, other: str) -> bool:
    return _symbol(one) == _symbol(other) and not _are_milli_and_mega(one, other)


def _are_milli_and_mega(one: str, other: str) -> bool:
    """As mW and MW are. Otherwise letter case does not count, since loggers write V as v."""
    matches = (_MILLI_OR_MEGA.fullmatch(unicodedata.normalize("NFKC", unit).strip("()[] ")) for unit in (one, other))
    return {match[1] for match in matches if match} == {"m", "M"}


def is_multiple(one: str, other: str) -> bool:
    """As mV is of V."""
    if _symbol(one) == _symbol(other):
        return _are_milli_and_mega(one, other)
    shorter, longer = sorted((_symbol(one), _symbol(other)), key=len)
    return bool(shorter) and longer[1:] == shorter and longer.startswith(_PREFIXES)


def mismatch(heading: str, unit: str, name: str, wanted: str) -> str:
    return f"column {shown(heading)} is in {unit}, and the model's {name} in {wanted}"


def time_unit(unit: str) -> str | None:
    """Our name for a unit of time, however it is spelt."""
    return next((ours for ours, spellings in _TIME_UNITS.items() if _symbol(unit) in spellings.split()), None)


def time_name_and_unit(heading: str) -> tuple[str, str]:
    """As `name_and_unit`, and also of `time_ms` and ArduPilot's `TimeUS`."""
    name, unit = name_and_unit(heading)
    match = _SUFFIXED.fullmatch(name[:LONGEST]) or re.fullmatch("(Time)(US|MS)", name)
    return (match[1], match[2]) if match and not unit and time_unit(match[2]) else (name, unit)


def rank_as_time(heading: str, unit_below: str, *, first: bool) -> int | None:
    """0 for the likeliest heading of the time, and None for one that is not taken for it."""
    name, unit = time_name_and_unit(heading)
    unit = unit or unit_below
    last = len(_TIME_NAMES)
    field = name.rpartition(".")[2]  # of a struct
    word = re.sub(r"[\W_]", "", folded(field))
    if word == "t" and heading != "t" and unit and not time_unit(unit):
        return None
    if field == "T" and not unit:  # which may well be a temperature
        return last
    if word in _TIME_NAMES:
        return _TIME_NAMES.index(word)
    if suggests_time(name) and (first or time_unit(unit) or "timestamp" in word):
        return last + (1 if first else 2)
    return last + 3 if first and time_unit(unit) and word in ("x", "test") else None


def suggests_time(heading: str) -> bool:
    return bool(re.search("time|stamp|clock|epoch|elapsed|zeit|millis|micros|(?<![a-z])(utc|date)", folded(heading)))
