"""The errors a user can meet, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches

NOT_TRUSTWORTHY = 3  # the exit status of a finished study with an analysis that has not converged


class ParrelError(Exception):
    """Something went wrong, and the message says what; no traceback is needed."""

    exit_code = 1


class InputError(ParrelError):
    """Bad input, or a set-up that cannot run. The message names the file, the place and the fix."""

    exit_code = 2


class Stopped(ParrelError):
    """The study ended early and can be resumed."""

    exit_code = 75


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an "unknown name" message: the nearest known name, or else the choices."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    nearest = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean '{by_lower[nearest[0]]}'?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")
