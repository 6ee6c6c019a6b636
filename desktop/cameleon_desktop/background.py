"""Runs work in threads. Every call on a vault goes through here, since any may hang."""

import threading
import traceback
from collections.abc import Callable
from typing import TypeVar

from gi.repository import GLib

from cameleon._errors import Refusal

T = TypeVar("T")

Failed = Callable[[str], None]
"""Gets the cause, as a sentence."""


def run(work: Callable[[], T], done: Callable[[T], None], failed: Failed) -> None:
    """`done` or `failed` is then called in the main thread."""

    def attempt() -> None:
        try:
            GLib.idle_add(done, work())
        except Exception as cause:
            GLib.idle_add(failed, _explain(cause))

    threading.Thread(target=attempt, daemon=True).start()


class Latest:
    """Runs one piece of work at a time, and only the last that was asked for counts."""

    def __init__(self) -> None:
        self._is_busy = False
        self._next: Callable[[], None] | None = None

    def run(
        self, work: Callable[[], T], done: Callable[[T], None], failed: Failed
    ) -> None:
        if self._is_busy:
            self._next = lambda: self.run(work, done, failed)
            return
        self._is_busy = True
        run(work, lambda it: self._end(done, it), lambda it: self._end(failed, it))

    def forget(self) -> None:
        if self._is_busy:
            self._next = lambda: None

    def _end(self, tell: Callable[[T], None], outcome: T) -> None:
        self._is_busy, following, self._next = False, self._next, None
        if following:
            following()
        else:
            tell(outcome)


def _explain(cause: Exception) -> str:
    match cause:
        case OSError(strerror=str(text)) | GLib.Error(message=text):
            pass
        case Refusal():
            text = str(cause)
        case _:
            traceback.print_exc()
            text = f"an internal error: {cause!r}"
    # A message may start with a name, so its first letter stays as it is.
    return text.encode(errors="backslashreplace").decode()
