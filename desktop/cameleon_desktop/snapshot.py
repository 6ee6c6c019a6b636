"""Snapshot."""

from gi.repository import Gtk

import cameleon
from cameleon._names import escaped

from . import wording
from .dialog import Dialog, Report
from .widgets import button, column, label


class SnapshotDialog(Dialog):
    def __init__(self, path: str, report: Report) -> None:
        super().__init__("Snapshot", wording.name(path), 440, 320)
        self._path, self._report = path, report
        self._name = Gtk.Entry(placeholder_text="Name (optional)")
        self._name.connect("activate", lambda _: self._take())
        self._cause = label("", "error", wraps=True)
        purpose = (
            "A snapshot keeps the whole vault as it is now, until you delete it. "
            "It takes no room until files change."
        )
        self._form = column(
            label(purpose, wraps=True), self._name, self._cause, spacing=14, margin=20
        )
        self._close = button("_Cancel", self.close)
        self._go = button("_Take Snapshot", self._take, "suggested-action")
        self.actions.pack_end(self._go)
        self.actions.pack_end(self._close)
        self._ask("")

    def _ask(self, cause: str) -> None:
        self._cause.set_text(cause)
        self.stage.show_content(self._form)
        self._name.grab_focus()

    def _take(self) -> None:
        name = self._name.get_text().strip() or None
        self.stage.show_work("Taking the snapshot…")
        self.change(lambda: cameleon.snapshot(self._path, name), self._done, self._ask)

    def _done(self, taken: cameleon.Snapshot) -> None:
        name = escaped(taken.name.encode())
        self._report(f"snapshot {name}")
        self.stage.show_notice("emblem-ok-symbolic", "Snapshot Taken", name)
        self._go.set_visible(False)
        self._close.set_label("_Close")
        self._close.grab_focus()
