"""Reads the command line, and shows one dialog until it is closed."""

import argparse
import contextlib
import os
import signal
import sys
from typing import NoReturn
from urllib.parse import unquote_to_bytes

from gi.repository import Adw, Gdk, GLib, Gtk

from .deleted import DeletedDialog
from .dialog import Dialog
from .snapshot import SnapshotDialog
from .versions import VersionsDialog
from .wipe import WipeDialog


def main() -> NoReturn:
    arguments = _parser().parse_args()
    paths = [_path(argument) for argument in arguments.paths]
    GLib.set_prgname("cameleon-desktop")
    GLib.set_application_name("Cameleonica")
    if not Gtk.init_check() or Gdk.Display.get_default() is None:
        sys.exit("cameleon-desktop: there is no display; `cameleon browse` needs none")
    Adw.init()
    Gtk.Window.set_default_icon_name("document-open-recent")
    # A working directory in the vault would keep it from being unmounted.
    if all(map(os.path.isabs, paths)):
        os.chdir("/")
    # Programs that Open starts must not write among the reports.
    reports = os.dup(1)
    os.dup2(2, 1)

    def report(change: str) -> None:
        with contextlib.suppress(OSError):
            os.write(reports, f"{change}\n".encode())

    dialog: Dialog
    match arguments.dialog:
        case "versions":
            dialog = VersionsDialog(paths[0], report)
        case "deleted":
            dialog = DeletedDialog(paths[0], report)
        case "snapshot":
            dialog = SnapshotDialog(paths[0], report)
        case _:
            dialog = WipeDialog(paths, report)
    dialog.present()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    while not dialog.is_finished:
        GLib.MainContext.default().iteration(True)
    # A thread may be waiting for a hung server, and Python's own exit could wait too.
    os._exit(0)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cameleon-desktop",
        description="Opens a dialog about the history of a Cameleonica vault. "
        "A path may also be a file:// URI.",
    )
    dialogs = parser.add_subparsers(dest="dialog", required=True)
    for name, operand, purpose in [
        ("versions", "FILE", "preview, open and restore a file's previous versions"),
        ("deleted", "FOLDER", "find and restore what was deleted in a folder"),
        ("snapshot", "PATH", "take a snapshot of the vault that holds a path"),
        ("wipe", "PATH", "list what a wipe destroys, and ask whether to go on"),
    ]:
        dialog = dialogs.add_parser(name, help=purpose, description=purpose)
        dialog.add_argument(
            "paths", metavar=operand, nargs="+" if name == "wipe" else 1
        )
    return parser


def _path(argument: str) -> str:
    if not argument.startswith("file:///"):
        return argument
    return os.fsdecode(unquote_to_bytes(os.fsencode(argument.removeprefix("file://"))))
