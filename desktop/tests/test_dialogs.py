"""The dialogs, as the command opens them."""

import os
import signal
import subprocess
from pathlib import Path

import gi
from screen import DesktopTest, photograph
from vaults import sh, soon

gi.require_version("GdkPixbuf", "2.0")
from gi.repository import GdkPixbuf  # noqa: E402

ODD = "<b>a&amp;_b\n\udcff'$x\".txt"
ODD_SHOWN = "<b>a&amp;_b\\n\\xff'$x\".txt"


class Dialogs(DesktopTest):
    def open(self, *arguments: str) -> subprocess.Popen[bytes]:
        return self.start("cameleon-desktop", *arguments)

    def test_versions_of_an_odd_name_are_opened_copied_and_restored(self) -> None:
        viewer = self.site / "viewer"
        viewer.write_text(f'#!/bin/sh\nrealpath "$1" >where; cp "$1" {self.site}/seen')
        viewer.chmod(0o755)
        programs = self.home / ".local/share/applications"
        programs.mkdir(parents=True, exist_ok=True)
        (programs / "viewer.desktop").write_text(
            f"[Desktop Entry]\nType=Application\nName=V\nExec={viewer} %f\n"
        )
        (self.home / ".config/mimeapps.list").write_text(
            "[Default Applications]\ntext/plain=viewer.desktop\n"
        )
        sh("echo '<i>first' > m/draft; sed -i s/first/second/ m/draft")
        file = Path("m/draft").rename(f"m/{ODD}")
        file.write_text("oops")

        self.open("versions", str(file))
        for words in ODD_SHOWN, "4 bytes · current version", "<i>second":
            self.dialog.find(words)
        self.dialog.select("9 bytes · as draft")
        self.dialog.find("<i>first")
        photograph("odd-name")
        self.dialog.press("Open")
        soon(lambda: sh("cat seen || true") == "<i>first")
        self.assertTrue(sh("cat where").startswith(f"{self.site}/m/.cameleon/rev/"))

        self.dialog.press("Restore as a Copy")
        self.dialog.find(f"Restored “{ODD_SHOWN.removesuffix('.txt')} (")
        self.assertEqual(sh("cat m/*\\).txt"), "<i>first")
        self.assertEqual(file.read_text(), "oops")
        self.dialog.select("10 bytes")
        self.dialog.press("Restore")
        self.dialog.find("10 bytes · current version")
        self.assertEqual(file.read_text(), "<i>second\n")
        self.dialog.find("4 bytes")
        photograph("restored")
        self.assertFalse(self.dialog.can_press("Restore"))

    def test_each_kind_of_deleted_thing_has_a_preview(self) -> None:
        picture = GdkPixbuf.Pixbuf.new(GdkPixbuf.Colorspace.RGB, False, 8, 2400, 1200)
        assert picture
        picture.fill(0x3584E4FF)
        picture.savev("m/sky.png", "png", [], [])
        sh(r"""cd m; mkdir -p album/sub; echo inside > album/sub/found; touch empty
            head -c 300 /dev/zero > bad.png; head -c 1M /dev/urandom > noise.bin
            printf 'caf\xe9 au lait' > latin; ln -s '<gone>' link; mkfifo pipe
            { head -c 1M /dev/zero | tr '\0' w; } > huge; truncate -s 1T huge
            rm -r *""")
        self.open("deleted", "m")
        for row, words in [
            ("sky.png", "GtkPicture"),
            ("noise.bin", "No Preview"),
            ("huge", "Only a part is shown"),
            ("bad.png", ", 300 bytes"),
            ("latin", "caf\ufffd au lait"),
            ("link", "to <gone>"),
            ("pipe", "Pipe, Socket or Device"),
            ("empty", "Empty File"),
            ("album/", "sub/"),
        ]:
            self.dialog.select(row)
            self.dialog.find(words)
            photograph(f"deleted-{row.strip('/')}")

        self.dialog.keys("Deleted Files", "key", "ctrl+f", "type", "foun")
        self.dialog.find("album/sub/found")
        self.dialog.press("Restore")
        self.dialog.find("Nothing Found")
        self.assertEqual(sh("cat m/album/sub/found; ls m"), "inside\nalbum")

    def test_what_went_through_the_trash_comes_back_where_it_was(self) -> None:
        sh("""cd m; mkdir -p d/album; echo one > d/album/1; echo two > d/emptied
            echo three > d/waiting; touch elsewhere; gio trash d/{album,emptied} elsewhere
            mkdir .Trash-0/expunged; mv .Trash-0/files/* .Trash-0/expunged
            rm -r .Trash-0/{expunged,info}/*; gio trash d/waiting""")
        self.open("deleted", "m/d")
        for row, words in ("album/", "1"), ("emptied", "two"), ("waiting", "three"):
            self.dialog.select(row)
            self.dialog.find(words)
            photograph("trash")
            self.dialog.press("Restore")
            self.dialog.find(f"Restored “{row.strip('/')}”")
        self.dialog.find("No Deleted Files")
        self.assertEqual(sh("cd m/d; cat album/1 emptied waiting"), "one\ntwo\nthree")

    def test_what_history_has_dropped_is_said(self) -> None:
        sh("""mkdir m/d; echo 1 > m/d/f; echo 22 > m/d/f; cameleon set m/d keep=off
            cameleon set m/d keep=inherit; echo 333 > m/d/f; echo 4444 > m/d/f""")
        self.open("versions", "m/d/f")
        self.dialog.find("Some versions are no longer kept")
        self.dialog.find("333")
        sh("cameleon set m/d keep=off")
        self.dialog.select("3 bytes")
        self.dialog.find("Cannot Read This Version")
        photograph("dropped")
        self.dialog.press("Restore")
        self.dialog.find("Cannot restore it")
        self.dialog.find("History is off here")
        self.assertEqual(sh("cat m/d/f"), "4444")

    def test_wipe_destroys_only_what_it_has_listed(self) -> None:
        sh("mkdir m/d; echo secret > m/d/f; cameleon clone m/d/f m/twin")
        Path("m/d", ODD).touch()
        before = self.revision()
        process = self.open("wipe", "m/d")
        self.dialog.find(f"{self.site}/m/d/{ODD_SHOWN}\n")
        self.dialog.find(f"the same content\n{self.site}/m/twin")
        photograph("wipe")
        self.dialog.keys("Wipe", "key", "Return")
        self.assertEqual((process.wait(60), self.revision()), (0, before))

        self.open("wipe", (self.site / "m/d").as_uri())
        self.dialog.find("Destroy Permanently?")
        sh("touch m/d/later")
        self.dialog.press("Wipe")
        self.dialog.find("the list has changed")
        self.dialog.find("m/d/later")
        sh("test -e m/d/f")
        self.dialog.press("Wipe")
        self.dialog.find("Wiped")
        photograph("wiped")
        self.assertEqual(sh(f"ls m; ls m/.cameleon/rev/{before}"), "twin\ntwin")

    def test_a_hung_server_holds_up_no_window(self) -> None:
        sh("echo 1 > m/f; echo 22 > m/f; echo 333 > m/f")
        process = self.open("versions", "m/f")
        self.dialog.select("2 bytes")
        os.kill(self.server, signal.SIGSTOP)
        self.dialog.select("3 bytes")
        self.dialog.find("slow to answer")
        photograph("slow")
        self.dialog.press("Restore")
        self.dialog.find("Restoring…")
        self.dialog.keys("Previous Versions", "key", "Escape")
        soon(lambda: not self.dialog.texts(), "the window to close")
        # The restore goes on, and the window comes back to tell of it.
        os.kill(self.server, signal.SIGCONT)
        self.dialog.find("Restored “f”")
        self.assertEqual(sh("cat m/f"), "22")
        self.dialog.keys("Previous Versions", "key", "Escape")
        self.assertEqual(process.wait(60), 0)

        os.kill(self.server, signal.SIGSTOP)
        process = self.open("deleted", "m")
        self.dialog.find("Searching history…")
        self.dialog.keys("Deleted Files", "key", "Escape")
        self.assertEqual(process.wait(60), 0)

    def test_a_dead_server_and_another_filesystem_are_named(self) -> None:
        process = self.open("wipe", "image1")
        self.dialog.find("needs a Cameleonica vault")
        self.dialog.press("Close")
        process.wait(60)
        self.kill_server()
        self.open("versions", "m/f")
        self.dialog.find("has died")
        photograph("dead")
