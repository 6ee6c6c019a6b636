"""Snapshots, versions, restores, reverts and wipes."""

import errno
import os
import re
import time
from datetime import datetime
from pathlib import Path
from unittest import mock

from vaults import VaultTest, sh

import cameleon


def contents(path: str) -> list[str]:
    """Of each version, by way of a copy."""
    found = []
    for version in cameleon.versions(path):
        cameleon.restore(path, version, target="m/copy")
        found.append(Path("m/copy").read_text().strip())
        assert os.path.getsize("m/copy") == version.size
        os.unlink("m/copy")
    return found


class Versions(VaultTest):
    def test_each_content_counts_once_through_saves_and_renames(self) -> None:
        sh("""echo 1 > m/draft; echo 22 > m/draft; sed -i s/22/333/ m/draft
            chmod 600 m/draft; touch m/draft; cameleon snapshot m; mv m/draft m/final
            vim -u NONE -i NONE -N -e -s -c 'set backupskip= backupcopy=no' \\
                -c %s/333/4444/ -c wq m/final""")
        self.assertEqual(contents("m/final"), ["4444", "333", "22", "1"])
        found = cameleon.versions("m/final")
        self.assertEqual([it.current for it in found], [True, False, False, False])
        self.assertEqual(cameleon.versions("m/final", limit=2), found[:2])
        self.assertEqual(cameleon.versions("m/final", limit=0), [])
        for version in found:
            by_time = cameleon.digest("m/final", at=version.time)
            self.assertEqual(by_time, cameleon.digest("m/final", at=version))

    def test_a_deleted_file_has_no_current_version(self) -> None:
        sh("echo 1 > m/f; echo 2 > m/f; rm m/f; touch m/empty")
        self.assertEqual(contents("m/f"), ["2", "1"])
        self.assertFalse(any(it.current for it in cameleon.versions("m/f")))
        self.assertEqual(contents("m/empty"), [""])

    def test_the_oldest_stays_when_its_making_has_expired(self) -> None:
        sh("""echo 1 > m/f; echo kept > m/gone; cameleon snapshot m; rm m/gone
            echo 2 > m/f; echo 3 > m/f; touch -d 2020-02-02T00:00Z m/f; touch m/other
            cameleon gc m --before now; echo 4 > m/f""")
        self.assertEqual(contents("m/f"), ["4", "3", "1"])
        self.assertEqual(cameleon.versions("m/f")[1].time.year, 2020)
        self.assertEqual(contents("m/gone"), ["kept"])

    def test_dropped_ones_are_left_out(self) -> None:
        sh("mkdir m/d; echo 1 > m/d/f; echo 2 > m/d/f")
        dropped = cameleon.versions("m/d/f")[1]
        sh("cameleon set m/d keep=off; cameleon set m/d keep=inherit; echo 3 > m/d/f")
        self.assertEqual(contents("m/d/f"), ["3", "2"])
        with self.fails(errno.ENOENT, "whole"):
            cameleon.restore("m/d/f", dropped)

    def test_a_file_that_was_replaced_by_another_keeps_its_own(self) -> None:
        sh("echo b1 > m/b; echo a1 > m/a; echo a2 > m/a; mv m/a m/b")
        self.assertEqual(contents("m/b"), ["a2", "b1"])


class Undo(VaultTest):
    def test_restore_removes_nothing_and_revert_does(self) -> None:
        sh("mkdir m/d; echo old > m/d/f; echo gone > m/d/g")
        monday, d = cameleon.snapshot("m", "monday"), self.site / "m/d"
        sh("echo new > m/d/f; rm m/d/g; touch m/d/scrap")
        plan = cameleon.revert(d, monday, dry_run=True)
        self.assertEqual(
            (plan.rev, plan.added, plan.removed), (None, (d / "g",), (d / "scrap",))
        )
        self.assertIn(d / "f", plan.changed)
        cameleon.restore("m/d/g")
        cameleon.restore(b"m/d/f")
        self.assertEqual(sh("cat m/d/*; ls m/d"), "old\ngone\nf\ng\nscrap")
        done = cameleon.revert(d, "monday")
        self.assertEqual(sh("ls m/d"), "f\ng")
        assert done.undo
        cameleon.revert(d, done.undo)
        self.assertEqual(sh("ls m/d"), "f\ng\nscrap")

    def test_a_time_without_a_zone_is_the_callers(self) -> None:
        self.addCleanup(time.tzset)
        with mock.patch.dict(os.environ, TZ="FAR-11"):
            time.tzset()
            sh("echo old > m/f")
            then = datetime.now()
            sh("echo new > m/f")
            cameleon.revert("m/f", then)
        self.assertEqual(sh("cat m/f"), "old")

    def test_wipe_reports_what_goes_and_what_stays(self) -> None:
        name = b"m/caf\xe9\n"
        cameleon.set_contents(name, b"secret")
        cameleon.clone(name, "m/twin")
        cameleon.snapshot(name, "then")
        plan = cameleon.wipe(name, dry_run=True)
        self.assertEqual(plan.paths, (self.site / os.fsdecode(name),))
        self.assertEqual((plan.files, plan.stays), (1, (self.site / "m/twin",)))
        self.assertTrue(os.path.exists(name))
        self.assertEqual(cameleon.wipe(*plan.paths), plan)
        self.assertEqual(sh("ls m/.cameleon/snapshots/then; ls m"), "twin\ntwin")

    def test_info_and_defrag(self) -> None:
        sh("""cameleon set m keep=7d; head -c 1M /dev/urandom > m/f; cameleon sync m
            for block in $(seq 0 8 255); do
                dd if=/dev/urandom of=m/f bs=4k count=1 seek=$block conv=notrunc,fsync
            done""")
        before, digest = cameleon.info("m/f"), cameleon.digest("m/f")
        self.assertEqual(
            (before.size, before.keep, before.tier, before.compress, before.copies),
            (1 << 20, "7d", "auto", "zstd", 1),
        )
        self.assertEqual(before.devices, (f"{self.site}/image1",))
        self.assertEqual(cameleon.defrag("m"), 1)
        self.assertLess(cameleon.info("m/f").fragments, before.fragments)
        self.assertEqual(cameleon.digest("m/f"), digest)


class Errors(VaultTest):
    def test_they_are_pythons_own(self) -> None:
        sh("echo 1 > m/f; cameleon snapshot m taken")
        with self.fails(errno.ENOENT, "'m/never'"):
            cameleon.versions("m/never")
        with self.fails(errno.ENOENT, "no snapshot"):
            cameleon.revert("m/f", "never")
        with self.fails(errno.ENOENT):
            cameleon.wipe("")
        with self.fails(errno.EEXIST):
            cameleon.snapshot("m", "taken")
        with self.fails(errno.EINVAL, "directory"):
            cameleon.versions("m")
        with self.fails(errno.ENOSPC), open("/dev/urandom", "rb") as endless:
            cameleon.set_contents("m/f", endless)
        with self.fails(errno.EMSGSIZE):
            cameleon.snapshot("m", "n" * (1 << 20))
        with self.assertRaises(ValueError):
            cameleon.wipe("m/f\0g")
        with self.assertRaises(TypeError):
            cameleon.revert("m/f", True)
        self.assertEqual(sh("cat m/f"), "1")

    def test_another_filesystem_has_no_history(self) -> None:
        sh("echo 1 > f")
        for function in (
            cameleon.wipe,
            cameleon.versions,
            cameleon.snapshot,
            cameleon.restore,
            cameleon.info,
            cameleon.defrag,
            lambda path: cameleon.revert(path, 1),
            lambda path: cameleon.digest(path, at=1),
            lambda path: cameleon.clone(path, "g", at=1),
            lambda path: cameleon.transaction(path).__enter__(),
        ):
            with self.fails(errno.ENOTSUP, "needs a Cameleonica vault"):
                function("f")
        self.assertEqual(sh("cat f"), "1")

    def test_a_dead_server_says_so(self) -> None:
        sh("echo 1 > m/f")
        self.kill_server()
        for function in cameleon.versions, cameleon.wipe, cameleon.snapshot:
            with self.fails(errno.ENOTCONN, "has died"):
                function("m/f")

    def test_no_call_leaves_anything_open(self) -> None:
        sh("echo 1 > m/f; ln -s m/f link")
        before = os.listdir("/proc/self/fd")
        cameleon.digest("link")
        with self.fails(errno.ENOENT):
            cameleon.versions("m/missing/../gone")
        self.assertEqual(os.listdir("/proc/self/fd"), before)


class Manual(VaultTest):
    def test_its_examples_run(self) -> None:
        manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
        examples = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
        self.assertTrue(examples)
        self.mount("vault")
        exec("".join(examples), {"print": lambda *_: None})
        self.assertEqual(sh("ls vault; cat vault/*"), "essay.txt\na good draft")
        for name in cameleon.__all__:
            self.assertIn(f"`{name}", manual)
