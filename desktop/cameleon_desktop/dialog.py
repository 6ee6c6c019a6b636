"""What all dialogs share: a window that can always be closed, even amid a change."""

from collections.abc import Callable
from typing import TypeVar

from gi.repository import Adw, Gtk

from . import background
from .widgets import Stage, column

T = TypeVar("T")

Report = Callable[[str], None]
"""Hears of each change to the vault. The kernel tells file managers of none."""


class Dialog(Adw.Window):
    def __init__(self, title: str, subject: str, width: int, height: int) -> None:
        super().__init__(title=title, default_width=width, default_height=height)
        self.is_finished = False
        self._is_changing = False
        self.stage = Stage()
        self.actions = Gtk.ActionBar()
        heading = Adw.WindowTitle(title=title, subtitle=subject)
        self.header = Adw.HeaderBar(title_widget=heading)
        self.toasts = Adw.ToastOverlay(child=self.stage)
        self.set_content(column(self.header, self.toasts, self.actions))
        self.connect("close-request", lambda _: self._leave())
        self.add_key("Escape", self.close)

    def add_key(self, key: str, pressed: Callable[[], object]) -> None:
        def handle(*_: object) -> bool:
            pressed()
            return True

        keys = Gtk.ShortcutController(propagation_phase=Gtk.PropagationPhase.CAPTURE)
        trigger = Gtk.ShortcutTrigger.parse_string(key)
        keys.add_shortcut(Gtk.Shortcut.new(trigger, Gtk.CallbackAction.new(handle)))
        self.add_controller(keys)

    def change(
        self,
        work: Callable[[], T],
        done: Callable[[T], None],
        failed: background.Failed,
    ) -> None:
        """It goes on if the window is closed, which comes back to tell the outcome."""

        def end(tell: Callable[[], None]) -> None:
            self._is_changing = False
            self.actions.set_sensitive(True)
            tell()
            if not self.get_visible():
                self.present()

        if not self._is_changing:
            self._is_changing = True
            self.actions.set_sensitive(False)
            background.run(
                work,
                lambda result: end(lambda: done(result)),
                lambda cause: end(lambda: failed(cause)),
            )

    def _leave(self) -> bool:
        self.set_visible(False)
        self.is_finished = not self._is_changing
        return True
