"""The one channel for all that the package has to say about data, a fit or a test."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Self

from circreg._errors import warn


class Severity(IntEnum):
    """How much a note matters. Every note is printed with the result that it belongs to."""

    # It helps to read the result.
    REMARK = 0
    # Some figure of the result may mislead.
    CAUTION = 1
    # The result may be wrong, so the note is also issued as a CircRegWarning.
    WARNING = 2


class Note(str):
    """A message for the user, with its ``severity``."""

    severity: Severity

    def __new__(cls, message: str, severity: Severity = Severity.WARNING) -> Self:
        """A note is text, so users can treat it as such."""
        note = super().__new__(cls, message)
        note.severity = severity
        return note


def caution(message: str) -> Note:
    """A note that some figure may mislead."""
    return Note(message, Severity.CAUTION)


def announce(notes: Iterable[str]) -> None:
    """Issue the warnings among some notes. Plain text, as the readers of columns give, is one."""
    for note in notes:
        if not isinstance(note, Note) or note.severity is Severity.WARNING:
            warn(str(note))
