"""Finds and works a program's widgets through AT-SPI, as a screen reader does."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gi.repository import Gio, GLib
from vaults import soon

_ROOT = "/org/a11y/atspi/accessible/root"
_FOCUSED, _SENSITIVE = 12, 24
_WINDOW_COORDINATES = 1
# Each widget costs some messages, and no test looks into these.
_SKIPPED = {"AdwTabBar", "GtkScrollbar", "NautilusToolbar", "Sidebar"}


@dataclass
class Widget:
    program: str
    path: str
    parent: "Widget | None" = None
    index: int = 0
    text: str = ""

    def ask(self, method: str, *arguments: GLib.Variant) -> Any:
        """`None` if the widget has gone, or has no such method."""
        return _ask_all([self], method, *arguments)[0]

    def is_in_state(self, state: int) -> bool:
        return bool((self.ask("Accessible.GetState") or [0])[0] >> state & 1)

    def above(self, role: str) -> "Widget | None":
        """The widget of that role whose label this is."""
        for other in self.parent, self.parent and self.parent.parent:
            if other and role in (other.ask("Accessible.GetRoleName") or ""):
                return other
        return None


class Program:
    def __init__(self, name: str) -> None:
        self._name = name

    def widgets(self) -> list[Widget]:
        programs = _children([Widget("org.a11y.atspi.Registry", _ROOT)])
        found, level = [], [it for it in programs if it.text == self._name]
        while level := _children([it for it in level if it.text not in _SKIPPED]):
            found += level
        return found

    def texts(self) -> list[str]:
        return [widget.text for widget in self.widgets() if widget.text]

    def find(self, words: str) -> None:
        """Waits for a widget that shows the words."""
        self._await(words, lambda it: it)

    def can_press(self, label: str) -> bool:
        button: Widget = self._await(label, lambda it: _button(it, label))
        return button.is_in_state(_SENSITIVE)

    def press(self, label: str) -> None:
        soon(lambda: self.can_press(label), f"{label} to be sensitive")
        button = self._await(label, lambda it: _button(it, label))
        button.ask("Action.DoAction", GLib.Variant("i", 0))

    def select(self, words: str) -> None:
        row = self._await(words, lambda it: it.above("list item"))
        assert row.parent
        row.parent.ask("Selection.SelectChild", GLib.Variant("i", row.index))

    def right_click(self, label: str) -> None:
        """Without a window manager, every window lies in the screen's corner."""

        def extents(widget: Widget) -> Any:
            kind = GLib.Variant("u", _WINDOW_COORDINATES)
            box = widget.text == label and widget.ask("Component.GetExtents", kind)
            return box if box and box[2] > 0 else None

        x, y, width, height = self._await(label, extents)
        xdotool("mousemove", x + width // 2, y + height // 2, "click", 3)

    def choose(self, label: str) -> None:
        """An item of the menu that is open."""
        item = self._await(label, lambda it: it.above("menu item"))
        widgets = self.widgets()
        roles = _ask_all(widgets, "Accessible.GetRoleName")
        menu = [it for it, role in zip(widgets, roles) if role == "menu item"]

        def focused() -> str:
            return next((it.path for it in menu if it.is_in_state(_FOCUSED)), "")

        # GTK gives a menu item no action, and wrong extents.
        while (before := focused()) != item.path:
            xdotool("key", "Up")
            soon(lambda: focused() not in (before, ""), "the focus to move")
        xdotool("key", "Return")

    def keys(self, title: str, *command: str) -> None:
        """Gives xdotool a command for the window of that title."""
        xdotool(
            "search",
            "--sync",
            "--onlyvisible",
            "--name",
            title,
            "windowfocus",
            "--sync",
        )
        xdotool(*command)

    def _await(self, words: str, take: Callable[[Widget], Any]) -> Any:
        def look() -> Any:
            showing = (widget for widget in self.widgets() if words in widget.text)
            return next(filter(None, map(take, showing)), None)

        try:
            return soon(look, repr(words))
        except AssertionError as failure:
            raise AssertionError(f"{failure} among {self.texts()}") from None


def xdotool(*command: object) -> None:
    subprocess.run(["xdotool", *map(str, command)], check=True, timeout=60)


def _button(widget: Widget, label: str) -> Widget | None:
    return widget.above("button") if widget.text == label else None


def _children(parents: list[Widget]) -> list[Widget]:
    children = [
        Widget(program, path, parent, index)
        for parent, found in zip(parents, _ask_all(parents, "Accessible.GetChildren"))
        for index, (program, path) in enumerate(found or ())
    ]
    name = GLib.Variant("s", "org.a11y.atspi.Accessible"), GLib.Variant("s", "Name")
    for child, text in zip(children, _ask_all(children, "Get", *name)):
        if text == "GtkTextView":
            text = child.ask(
                "Text.GetText", GLib.Variant("i", 0), GLib.Variant("i", -1)
            )
        child.text = text or ""
    return children


def _ask_all(widgets: list[Widget], method: str, *arguments: GLib.Variant) -> list[Any]:
    """All at once, since waiting for each answer in turn takes far longer."""
    bus = Gio.bus_get_sync(Gio.BusType.SESSION)
    kind, _, member = method.rpartition(".")
    interface = f"org.a11y.atspi.{kind}" if kind else "org.freedesktop.DBus.Properties"
    answers: dict[int, Any] = {}

    def heard(_: object, result: Gio.AsyncResult, index: int) -> None:
        try:
            answers[index] = bus.call_finish(result).unpack()[0]
        except GLib.Error:
            answers[index] = None

    for index, widget in enumerate(widgets):
        bus.call(
            widget.program,
            widget.path,
            interface,
            member,
            GLib.Variant.new_tuple(*arguments),
            None,
            Gio.DBusCallFlags.NONE,
            -1,
            None,
            heard,
            index,
        )
    while len(answers) < len(widgets):
        GLib.MainContext.default().iteration(True)
    return [answers[index] for index in range(len(widgets))]
