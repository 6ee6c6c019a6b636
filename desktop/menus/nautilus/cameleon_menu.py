"""Adds a Cameleonica vault's history to the menus of Nautilus.

The dialogs are another process, `cameleon-desktop`, so nothing in them can hold up
or end the file manager.
"""

import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from gi.repository import Gio, GLib, GObject, Gtk
from gi.repository import Nautilus  # type: ignore[attr-defined]

from cameleon._errors import Refusal
from cameleon._location import locate
from cameleon._mount_table import mounts

_PATIENCE_SECONDS = 0.05
_MEMORY_SECONDS = 30

_LABELS = {
    "versions": "Previous Versions…",
    "deleted": "Deleted Files…",
    "snapshot": "Snapshot…",
    "wipe": "Wipe…",
}


class CameleonMenu(GObject.Object, Nautilus.MenuProvider):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._finder = _Finder(lambda: self._provider.emit_items_updated_signal())

    def get_file_items_full(self, provider: Any, files: list[Any]) -> list[Any]:
        # Nautilus listens to this stand-in, and not to `self`.
        self._provider = provider
        uris = [file.get_uri() for file in files]
        if not uris or not all(uri.startswith("file:///") for uri in uris):
            return []
        folders = {uri.rpartition("/")[0] for uri in uris}
        # Search results may lie in thousands of folders. The dialog checks each path.
        lie_inside = all(self._finder.is_live(f"{uri}/") for uri in sorted(folders)[:8])
        dialogs = []
        if len(files) == 1 and files[0].is_directory():
            dialogs += ["deleted", "snapshot"] if self._finder.is_live(uris[0]) else []
        elif len(files) == 1 and lie_inside:
            dialogs.append("versions")
        if lie_inside:
            dialogs.append("wipe")
        return [_item("file", dialog, uris) for dialog in dialogs]

    def get_background_items_full(self, provider: Any, folder: Any) -> list[Any]:
        self._provider = provider
        uri = folder.get_uri()
        if not uri.startswith("file:///") or not self._finder.is_live(uri):
            return []
        return [_item("folder", dialog, [uri]) for dialog in ("deleted", "snapshot")]


class _Finder:
    """Tells where a folder lies, and waits only a moment for any filesystem."""

    def __init__(self, ask_again: Callable[[], None]) -> None:
        self._ask_again = ask_again
        self._is_waiting = False
        self._late_answers: dict[Path, Path | None] = {}

    def is_live(self, uri: str) -> bool:
        """Whether it is in a vault, and not among its past trees."""
        path = Path(os.fsdecode(unquote_to_bytes(uri.removeprefix("file://"))))
        if path in self._late_answers:
            name = self._late_answers[path]
        elif self._is_waiting:
            name = _guess_name_in_volume(path)
        else:
            name = self._look_up(path)
        return name is not None and not name.is_relative_to("/.cameleon")

    def _look_up(self, path: Path) -> Path | None:
        answer: list[Path | None] = []
        lookup = threading.Thread(
            target=lambda: answer.append(_name_in_volume(path)), daemon=True
        )
        lookup.start()
        lookup.join(_PATIENCE_SECONDS)
        if answer:
            return answer[0]

        def forget() -> None:
            del self._late_answers[path]

        def is_still_waiting() -> bool:
            # Nautilus may keep Python's lock while it idles, so this lends it.
            lookup.join(0.002)
            if answer:
                self._is_waiting, self._late_answers[path] = False, answer[0]
                GLib.timeout_add_seconds(_MEMORY_SECONDS, forget)
                if answer[0] != guess:
                    self._ask_again()
            return self._is_waiting

        self._is_waiting, guess = True, _guess_name_in_volume(path)
        GLib.timeout_add(100, is_still_waiting)
        return guess


def _name_in_volume(path: Path) -> Path | None:
    try:
        return locate(path, follow=True).name
    except (Refusal, OSError):
        return None


def _guess_name_in_volume(path: Path) -> Path | None:
    """By names alone, which is enough for a menu. The dialog finds out for itself."""
    above = [mount for mount in mounts() if path.is_relative_to(mount.point)]
    mount = max(reversed(above), key=lambda it: len(it.point.parts), default=None)
    if mount is None or not mount.is_vault:
        return None
    return mount.root / path.relative_to(mount.point)


def _item(menu: str, dialog: str, uris: list[str]) -> Any:
    item = Nautilus.MenuItem(name=f"Cameleon::{menu}-{dialog}", label=_LABELS[dialog])
    item.connect("activate", lambda _: _start(dialog, uris))
    return item


def _start(dialog: str, uris: list[str]) -> None:
    command = ["cameleon-desktop", dialog, *uris]
    try:
        process = Gio.Subprocess.new(command, Gio.SubprocessFlags.STDOUT_PIPE)
    except GLib.Error as cause:
        print(f"cameleon: {cause.message}", file=sys.stderr)
        return
    if reports := process.get_stdout_pipe():
        _await_change(reports)


def _await_change(reports: Gio.InputStream) -> None:
    """The dialog prints a line for each change, of which the kernel tells nobody."""

    def heard(_: object, result: Gio.AsyncResult, _data: object) -> None:
        if reports.read_bytes_finish(result).get_size():
            for window in Gtk.Window.list_toplevels():
                # Later versions of Nautilus have moved the action.
                for action in "win.reload", "slot.reload":
                    Gtk.Widget.activate_action(window, action, None)
            _await_change(reports)

    reports.read_bytes_async(4096, GLib.PRIORITY_DEFAULT, None, heard, None)
