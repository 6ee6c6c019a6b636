"""What works anywhere gives the same in a vault and outside it."""

import array
import errno
import hashlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from vaults import VaultTest, sh

import cameleon

SURVEY = "find . -printf '%p %y %m %U %n %T@ %l\\n' | sort; getfattr -d f; cat f"


class Failing(io.BytesIO):
    def read(self, size: int | None = -1) -> bytes:
        if self.tell():
            raise ConnectionResetError
        return super().read(size)


class Anywhere(VaultTest):
    def places(self) -> Iterator[None]:
        """Goes to a vault, to another filesystem, and into a transaction."""
        sh("mkdir plain m/live m/later")
        with cameleon.transaction("m/later") as private:
            for place in "m/live", "plain", private:
                os.chdir(self.site / place)
                yield
            os.chdir(self.site)

    def test_set_contents_takes_bytes_text_and_files(self) -> None:
        large = os.urandom(3 << 20 | 1)
        for _ in self.places():
            for data, stored in [
                (large, large),
                ("é\n", b"\xc3\xa9\n"),
                (io.BytesIO(large), large),
                (memoryview(array.array("H", [0x101] * 3)), b"\1" * 6),
                (bytearray(), b""),
            ]:
                cameleon.set_contents("f", data)  # type: ignore[arg-type]
                self.assertTrue(Path("f").read_bytes() == stored)

    def test_set_contents_keeps_the_file_what_it_is(self) -> None:
        for _ in self.places():
            sh("echo > f; chown 7:8 f; chmod 640 f; setfattr -n user.a f; ln -s f link")
            cameleon.set_contents("link", b"new")
            self.assertEqual(
                sh(
                    "stat -c '%u:%g %a' f; getfattr f | grep user; readlink link; cat f"
                ),
                "7:8 640\nuser.a\nf\nnew",
            )

    def test_set_contents_changes_nothing_if_it_fails(self) -> None:
        for _ in self.places():
            sh("echo old > f; mkdir d; mkfifo pipe")
            with self.assertRaises(ConnectionResetError):
                cameleon.set_contents("f", Failing(bytes(1 << 20)))
            with self.assertRaises(TypeError):
                cameleon.set_contents("f", 3)  # type: ignore[arg-type]
            for path, number in [
                ("d", errno.EISDIR),
                ("pipe", errno.EINVAL),
                ("f/", errno.ENOTDIR),
                ("new/", errno.ENOENT),
                ("missing/../f", errno.ENOENT),
                ("", errno.ENOENT),
            ]:
                with self.fails(number):
                    cameleon.set_contents(path, b"new")
            self.assertEqual(sh("ls -AF; cat f"), "d/\nf\npipe|\nold")

    def test_clone_copies_a_tree_with_all_that_it_has(self) -> None:
        for _ in self.places():
            sh("""mkdir -p d/e; echo 1 > d/f; ln d/f d/e/hard; ln -s ../gone d/e/link
                mkfifo d/pipe; setfattr -n user.a d/f; chown 7 d/f; chmod 500 d/e""")
            cameleon.clone("d", b"twin")
            self.assertEqual(sh(f"cd twin; {SURVEY}"), sh(f"cd d; {SURVEY}"))
            with self.fails(errno.EEXIST):
                cameleon.clone("d/f", "twin/f")
            with self.fails(errno.ENOENT):
                cameleon.clone("gone", "other")
            with self.fails(errno.ENOENT):
                cameleon.clone("d", "gone/other")

    def test_digests_and_holes(self) -> None:
        for _ in self.places():
            with open("f", "wb") as file:
                for start in 1 << 20, 3 << 20:
                    os.pwrite(file.fileno(), b"x" * (1 << 16), start)
                file.truncate(5 << 20)
            cameleon.clone("f", "g")
            data = Path("f").read_bytes()
            for path in "f", "g":
                self.assertEqual(
                    cameleon.data_ranges(path),
                    [(16 << 16, 17 << 16), (48 << 16, 49 << 16)],
                )
                self.assertEqual(
                    cameleon.digest(path), hashlib.sha256(data).hexdigest()
                )
            self.assertEqual(cameleon.digest("f", "sha1"), sh("sha1sum f")[:40])
            sh("touch empty; mkfifo pipe")
            self.assertEqual(cameleon.data_ranges("empty"), [])
            for function in cameleon.digest, cameleon.data_ranges:
                with self.fails(errno.EISDIR):
                    function(".")
                with self.fails(errno.EINVAL):
                    function("pipe")


class InAVault(VaultTest):
    def test_each_change_is_one_revision(self) -> None:
        sh("mkdir m/d")
        before = self.revision()
        cameleon.set_contents("m/d/f", os.urandom(2 << 20))
        cameleon.clone("m/d", "m/e")
        with cameleon.transaction("m/d") as private:
            (private / "f").rename(private / "g")
            cameleon.set_contents(private / "h", b"new")
            self.assertEqual(sh("ls m/d"), "f")
        self.assertEqual((sh("ls m/d"), self.revision()), ("g\nh", before + 3))

    def test_a_transaction_that_fails_changes_nothing(self) -> None:
        sh("mkdir m/d; echo old > m/d/f")
        with self.assertRaises(KeyError), cameleon.transaction("m/d") as private:
            (private / "f").write_text("lost")
            raise KeyError
        self.assertFalse(private.exists())
        with self.fails(errno.ESTALE), cameleon.transaction("m/d") as private:
            (private / "f").write_text("lost")
            sh("touch m/d/other")
        self.assertEqual(sh("cat m/d/f"), "old")

    def test_clones_from_the_past_and_across_mounts(self) -> None:
        sh("echo old > m/f; cameleon snapshot m then; rm m/f; mkdir -p d/e")
        self.mount("n")
        cameleon.clone("m/f", "m/a", at="then")
        cameleon.clone("m/.cameleon/snapshots/then/f", "m/b")
        cameleon.clone("m/a", "n/c")
        cameleon.clone("n/c", "outside")
        self.assertEqual(sh("cat m/a m/b n/c outside").split(), ["old"] * 4)
        with self.fails(errno.EXDEV):
            cameleon.clone("m/f", "n/g", at="then")
        with self.fails(errno.EINVAL, "into itself"):
            cameleon.clone("d", "d/e/again")

    def test_a_copy_that_fails_leaves_nothing(self) -> None:
        sh("""mkdir -p small m/d/e; mount -t tmpfs -o size=64k none small
            head -c 1M /dev/urandom > m/d/e/f""")
        for source in "m/d", "m/d/e/f":
            with self.fails(errno.ENOSPC):
                cameleon.clone(source, "small/copy")
            self.assertEqual(os.listdir("small"), [])

    def test_blake3_needs_a_package_only_outside(self) -> None:
        sh("echo 1 | tee f m/f")
        with mock.patch.dict(sys.modules, blake3=None):
            self.assertEqual(cameleon.digest("m/f", "blake3"), sh("b3sum --no-names f"))
            with self.fails(errno.ENOTSUP, "package blake3"):
                cameleon.digest("f", "blake3")
        with self.assertRaises(ValueError):
            cameleon.digest("m/f", "md5")  # type: ignore[arg-type]

    def test_another_user_gets_ordinary_means_and_no_history(self) -> None:
        self.mount("shared", "--allow-other")
        sh("chmod 777 shared; echo 1 > shared/f; chmod 664 shared/f")
        os.setegid(65534)
        os.seteuid(65534)
        try:
            cameleon.set_contents("shared/f", b"2")
            cameleon.clone("shared/f", "shared/g")
            self.assertEqual(cameleon.digest("shared/g"), cameleon.digest("shared/f"))
            with self.fails(errno.EACCES, "only the user who mounted"):
                cameleon.wipe("shared/f")
        finally:
            os.seteuid(0)
            os.setegid(0)
        # The file could not keep its group, so the new one gets no more than others.
        self.assertEqual(sh("stat -c '%u %a' shared/f; cat shared/g"), "65534 644\n2")
