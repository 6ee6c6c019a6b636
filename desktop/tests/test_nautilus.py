"""The menu, in Nautilus itself."""

import os
import signal
from pathlib import Path

from accessibility import Program, xdotool
from screen import DesktopTest, photograph
from vaults import sh, soon

ITEMS = VERSIONS, DELETED, SNAPSHOT, WIPE = [
    "Previous Versions…",
    "Deleted Files…",
    "Snapshot…",
    "Wipe…",
]
FOR_FOLDERS = [DELETED, SNAPSHOT]


class NautilusTest(DesktopTest):
    def browse(self, folder: str) -> None:
        self.start("nautilus", "--new-window", folder)
        self.files = Program("org.gnome.Nautilus")

    def menu(self, name: str | None) -> list[str]:
        """Opens the menu of a file, or of the folder itself. Returns our items in it."""
        if name:
            self.files.right_click(name)
        else:
            xdotool("mousemove", 600, 280, "click", 3)
        self.files.find("Properties")
        shown = self.files.texts()
        return [item for item in ITEMS if item in shown]

    def dismiss(self) -> None:
        xdotool("key", "Escape")
        soon(lambda: "Properties" not in self.files.texts(), "the menu to close")

    def close_dialog(self, title: str) -> None:
        self.dialog.keys(title, "key", "Escape")
        soon(lambda: not self.dialog.texts(), "the dialog to close")


class Nautilus(NautilusTest):
    def test_each_item_does_its_job_and_the_window_shows_it(self) -> None:
        name = '<b>it\'s &amp; "so" %41'
        for content in "good", "oops":
            Path("m", name).write_text(content)
        sh("echo lost > m/gone; rm m/gone")
        self.browse("m")

        self.assertEqual(self.menu(name), [VERSIONS, WIPE])
        photograph("menu")
        self.files.choose(VERSIONS)
        self.dialog.find("good")
        self.dialog.press("Restore")
        self.dialog.find("Restored")
        self.assertEqual(Path("m", name).read_text(), "good")
        self.close_dialog("Previous Versions")

        self.assertEqual(self.menu(None), FOR_FOLDERS)
        self.files.choose(DELETED)
        self.dialog.press("Restore")
        self.files.find("gone")
        self.close_dialog("Deleted Files")

        self.menu(None)
        self.files.choose(SNAPSHOT)
        self.dialog.find("keeps the whole vault")
        self.dialog.keys("Snapshot", "type", "21\r")
        self.dialog.find("put a word in front")
        photograph("snapshot")
        self.dialog.keys("Snapshot", "key", "ctrl+a", "type", "<tidy>\r")
        self.dialog.find("Snapshot Taken")
        self.assertEqual(sh("cat m/.cameleon/snapshots/'<tidy>'/gone"), "lost")
        self.close_dialog("Snapshot")

        self.menu("gone")
        self.files.choose(WIPE)
        self.dialog.press("Wipe")
        self.dialog.find("Wiped")
        soon(lambda: "gone" not in self.files.texts(), "the file to leave the window")
        self.assertEqual(os.listdir("m/.cameleon/snapshots/<tidy>"), [name])
        self.close_dialog("Wipe")
        sh("cameleon unmount m")

    def test_the_items_appear_only_for_a_vault_even_a_hung_one(self) -> None:
        sh("""mkdir plain m/d; touch file; ln -s m/.cameleon/rev/1 past
            ln -s d m/inner; ln -s m/inner link""")
        self.browse(".")
        for name, items in [
            ("file", []),
            ("plain", []),
            ("past", []),
            ("m", FOR_FOLDERS),
        ]:
            self.assertEqual(self.menu(name), items, name)
            self.dismiss()

        # The kernel has yet to read this link. The menu comes before the server wakes.
        sh("ln -sfn ./d m/inner")
        os.kill(self.server, signal.SIGSTOP)
        self.assertEqual(self.menu("link"), [])
        os.kill(self.server, signal.SIGCONT)

        def is_offered() -> bool:
            self.dismiss()
            return self.menu("link") == FOR_FOLDERS

        soon(is_offered, "the late answer")
