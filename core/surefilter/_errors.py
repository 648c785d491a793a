"""The ways in which work can end without a result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The text names the file, the key and the cure."""

    def __init__(self, message: str, key: str = "", file: str = "") -> None:
        super().__init__(message, key, file)
        self.message, self.key, self.file = message, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class Infeasible(Exception):
    """There is evidence that no certificate exists. The text gives it, and says what to try."""


class Unverified(Exception):
    """No witness passed the checker, and there is no evidence that none exists."""


class SoundnessError(RuntimeError):
    """An attained error exceeds a proved bound, so a theorem or a falsifier is wrong."""


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, ".".join(filter(None, (key, error.key))), error.file) from None


@contextmanager
def in_file(file: object) -> Iterator[None]:
    """Name `file` in any InputError raised inside that names none."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, error.key, error.file or str(file)) from None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The cure for a name that is not among `choices`."""
    choices = list({choice.lower(): choice for choice in choices}.values())
    return f"{did_you_mean(word, choices)}The choices are: {', '.join(choices[:40]) or 'none'}"


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A question that names the nearest choice, with a space after it, or "" if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(str(word)[:100].lower(), by_lower_case, n=1)
    return f"Did you mean '{by_lower_case[close[0]]}'? " if close else ""


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value) if not isinstance(value, int) or abs(value) < 10**60 else "a huge integer"
    return text if len(text) <= 60 else text[:57] + "..."
