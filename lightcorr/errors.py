"""The exceptions that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the file, the cause and the fix."""


class RunError(RuntimeError):
    """The input is fine but the run cannot go on: a full disk, a lost cluster."""


class LightcorrWarning(UserWarning):
    """The work went on, but its result needs a second look."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    choices = [str(choice) for choice in known]
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {listing(choices, most=30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items separated by commas, cut short so that a message stays readable."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def year_ranges(years: Iterable[int]) -> str:
    """Years as runs, such as '1992-1999, 2004'."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
