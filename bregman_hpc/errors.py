"""The errors that a user can cause or cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class BregmanError(Exception):
    """A failure with a message for the user. In parallel, every rank raises it."""


class InputError(BregmanError, ValueError):
    """A setting, a file or a field is wrong. `argument` names the argument that the `complaint` is about."""

    def __init__(self, complaint: str = "", argument: str | None = None) -> None:
        super().__init__(f"{argument}: {complaint}" if argument else complaint)
        self.complaint, self.argument = complaint, argument


class Unresolved(InputError):
    """The cells are too large for the transport or for a boundary part, or a field has no coarser version."""


class ConvergenceError(BregmanError):
    """A subproblem or a PDE solve missed its tolerance."""


class ScriptError(Exception):
    """A user's script has failed. It is no BregmanError, since other ranks may know nothing of it."""


class Unreadable(BregmanError):
    """The file system fails to give a file, which may well be sound."""


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that lists the valid words, after the nearest one if there is one. The word itself was refused."""
    names = [str(name) for name in known if str(name) != str(word)]
    by_case = {name.lower(): name for name in names}
    near = get_close_matches(str(word).lower(), by_case, n=1)
    hint = f"Did you mean '{by_case[near[0]]}'? " if near else ""
    return hint + (f"Choose from: {', '.join(names)}." if names else "There are none.")


def point_text(point: Iterable[float]) -> str:
    """Ten digits tell millimetres apart at the offsets of map coordinates."""
    return "(" + ", ".join(f"{x + 0.0:.10g}" for x in point) + ")"
