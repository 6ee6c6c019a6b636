"""Among many mounts, each path goes to the one that the kernel takes, or is refused."""

import errno
import os
import subprocess
from pathlib import Path

from vaults import VaultTest, sh, soon

import cameleon


class Mounts(VaultTest):
    def test_a_covered_mount_takes_no_path_of_the_one_above(self) -> None:
        self.mount("top/sub")
        sh("echo hidden > top/sub/f")
        self.mount("top")
        sh("mkdir top/sub; echo top > top/f; echo inner > top/sub/f")
        cameleon.wipe("top/sub/f")
        self.assertEqual(sh("find top -type f"), "top/f")
        sh("cameleon unmount top; mount -t tmpfs none top/sub; echo other > top/sub/f")
        with self.fails(errno.ENOTSUP):
            cameleon.wipe("top/sub/f")
        self.assertEqual(sh("umount top/sub; cat top/sub/f"), "hidden")

    def test_a_covered_or_detached_working_directory_reaches_no_other(self) -> None:
        self.mount("other")
        sh("echo lower > m/f; echo upper > other/f")
        os.chdir("m")
        sh(f"mount --bind {self.site}/other {self.site}/m")
        with self.fails(errno.EXDEV, "covers"):
            cameleon.wipe("f")
        cameleon.set_contents("f", "still lower")
        sh("cd ..; umount m; umount -l m; mount --bind other m")
        for path in "f", "/proc/self/cwd/f":
            with self.fails(errno.ENOTSUP, "detached"):
                cameleon.wipe(path)
        self.assertEqual(sh(f"cat {self.site}/m/f f"), "upper\nstill lower")

    def test_a_path_into_another_namespace_is_not_taken_for_ours(self) -> None:
        sh("echo ours > m/f")
        script = "mount -t tmpfs none m; touch m/f ready; exec cat"
        command = ["unshare", "-m", "sh", "-c", script]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as other:
            soon(Path("ready").exists)
            with self.fails(errno.ENOTSUP, "no mount of this process"):
                cameleon.wipe(f"/proc/{other.pid}/root{self.site}/m/f")
        self.assertEqual(sh("cat m/f"), "ours")

    def test_a_bind_mount_names_what_it_shows(self) -> None:
        sh("""mkdir -p m/d/d part; echo top > m/f; echo middle > m/d/f; touch one
            echo deep > m/d/d/f; mount --bind m/d part; mount --bind m/d/d/f one""")
        self.assertEqual([it.size for it in cameleon.versions("one")], [5])
        cameleon.clone("part/f", "m/copy")
        report = cameleon.wipe("part/f")
        self.assertEqual(report.paths, (self.site / "part/f",))
        self.assertEqual(report.stays, (self.site / "m/copy",))
        with cameleon.transaction("part") as private:
            (private / "made").touch()
        with self.fails(errno.ENOTSUP):
            cameleon.wipe("part/../f")
        self.assertEqual(sh("ls m/d; cat m/f m/d/d/f"), "d\nmade\ntop\ndeep")

        sh("""mkdir m/gone stale; mount --bind m/gone stale; rmdir m/gone
            mkdir -p m/gone/deleted; touch m/gone/deleted/f""")
        with self.fails(errno.EINVAL, "something deleted"):
            cameleon.wipe("stale/f")
        sh("test -e m/gone/deleted/f; umount stale one m")
        with self.fails(errno.EINVAL, "mount the whole"), cameleon.transaction("part"):
            pass

    def test_a_read_only_mount_answers_and_changes_nothing(self) -> None:
        long = "/".join(["é" * 100] * 10)
        sh(
            f"mkdir -p ro m/{long}; echo 1 | tee m/f m/{long}/f; mount --bind -o ro m ro"
        )
        before = self.revision()
        self.assertEqual(len(cameleon.versions(f"ro/{long}/f")), 1)
        self.assertEqual(cameleon.wipe("ro/f", dry_run=True).files, 1)
        for change in (
            lambda: cameleon.wipe("m/f", "ro/f"),
            lambda: cameleon.snapshot("ro"),
            lambda: cameleon.clone("m/f", "ro/g"),
            lambda: cameleon.set_contents("ro/f", b""),
            lambda: cameleon.revert("ro", before),
            lambda: cameleon.restore("m/f", before, target="ro/g"),
        ):
            with self.fails(errno.EROFS):
                change()
        self.assertEqual(self.revision(), before)
        cameleon.clone("ro/f", "m/g")
        self.assertEqual(self.revision(), before + 1)

    def test_mounts_and_links_inside_a_vault_keep_their_own_paths(self) -> None:
        sh("""mkdir -p m/d/foreign m/inner; echo outer | tee m/f m/inner/f m/d/foreign/f
            mount -t tmpfs none m/d/foreign; touch m/d/foreign/f
            ln -s inner m/link; ln -s inner/f m/file-link""")
        self.mount("m/inner")
        cameleon.set_contents("m/file-link", "inner")
        with self.fails(errno.ENOTSUP):
            cameleon.wipe("m/d/foreign/f")
        with self.fails(errno.EINVAL, "holds the mount"):
            cameleon.wipe("m/d")
        with self.fails(errno.EXDEV, "two mounts"):
            cameleon.wipe("m/f", "m/inner/f")
        cameleon.snapshot("m/link", "mine")
        cameleon.wipe("m/file-link")
        self.assertEqual(sh("cat m/inner/.cameleon/snapshots/mine/f"), "inner")
        cameleon.wipe("m/link/f")
        sh("test ! -e m/inner/f; umount m/d/foreign m/inner")
        self.assertEqual(sh("cat m/f m/inner/f m/d/foreign/f").split(), ["outer"] * 3)

    def test_wipe_refuses_a_path_that_reaches_its_file_only_by_name(self) -> None:
        sh("mkdir m/d 'm/d (deleted)'; echo old > m/d/f; touch m/f 'm/d (deleted)/f'")
        with self.fails(errno.EINVAL, "does not lead to"):
            cameleon.wipe("m/missing/../f")
        os.chdir("m/d")
        sh(f"cd {self.site}/m; rm -r d; mkdir d; touch d/f")
        with self.fails(errno.EINVAL, "does not lead to"):
            cameleon.wipe("f")
        os.chdir(self.site / "m/d (deleted)")
        cameleon.wipe("f")
        os.chdir(self.site)
        sh("ln -s m/gone outside; touch m/gone; rm m/gone; ln -s loop m/loop")
        self.assertEqual(cameleon.wipe("outside").paths, (self.site / "m/gone",))
        with self.fails(errno.ENOENT):
            cameleon.wipe("m/loop/f")
        self.assertEqual(sh("find m -type f | sort"), "m/d/f\nm/f")

    def test_a_start_that_a_revert_moved_names_no_other_file(self) -> None:
        sh("mkdir -p m/one/d m/two/d bound; echo 1 > m/one/d/f; echo 2 > m/two/d/f")
        before = self.revision()
        sh("mv m/one m/x; mv m/two m/one; mv m/x m/two; mount --bind m/one/d bound")
        os.chdir("m/one/d")
        cameleon.revert(self.site / "m", before)
        for path in "f", self.site / "bound/f":
            with self.fails(errno.EINVAL, "is no longer at /one/d"):
                cameleon.wipe(path)
        cameleon.set_contents("f", "two")
        self.assertEqual(sh(f"cd {self.site}/m; cat one/d/f two/d/f"), "1\ntwo")

    def test_a_mount_point_may_have_any_name(self) -> None:
        for name in "a b", "a\nb", "a\tb\udcff", r"a\040b", "-":
            self.mount(f"./{name}")
            Path(name, "f").touch()
            self.assertEqual(
                cameleon.wipe(f"{name}/f").paths, (self.site / name / "f",)
            )
