"""Follows a path as the kernel does, and goes on by name where it no longer exists.

Names alone cannot tell a path's mount: the table also lists mounts that others cover.
So each step opens the next name without reading it, and the kernel says where that is.
"""

import contextlib
import errno
import os
from pathlib import Path

from ._errors import error
from ._mount_table import Mount, mount_id

MAX_LINKS = 40
"""The kernel's own limit on symbolic links in one path."""


def destination(path: str, follow: bool, table: list[Mount]) -> tuple[int, Path]:
    """The mount of the last part that exists, and the path without links and dots."""
    with contextlib.closing(_Walk(path, table)) as walk:
        walk.follow(path, follow)
        mount = mount_id(walk.at)
    # A directory that cannot be searched may lead into another mount.
    if walk.obstacle and any(
        other.parent == mount != other.id and walk.path.is_relative_to(other.point)
        for other in table
    ):
        raise error(walk.obstacle, path)
    return mount, walk.path


class _Walk:
    def __init__(self, path: str, table: list[Mount]) -> None:
        self._procs = {mount.id for mount in table if mount.kind == b"proc"}
        self._links_followed = 0
        # How many names of `path` lie beyond `at`, its last part that exists.
        self._missing_names = 0
        # Why the first of them could not be opened, unless it is simply not there.
        self.obstacle: int | None = None
        # Unlike `.`, this link opens without the filesystem's consent.
        start = "/" if path.startswith("/") else "/proc/thread-self/cwd"
        self.at = os.open(start, os.O_PATH)
        try:
            self.path = _last_path(self.at)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self.at)

    def follow(self, path: str, follow_last: bool) -> None:
        if path.startswith("/"):
            self._enter("/")
            self.path = Path("/")
        names = [name for name in path.split("/") if name not in ("", ".")]
        for count, name in enumerate(names, 1):
            if name == "..":
                self._ascend()
            else:
                self._descend(name, follow_last or count < len(names))

    def _enter(self, name: str, flags: int = 0) -> None:
        former, self.at = self.at, os.open(name, os.O_PATH | flags, dir_fd=self.at)
        os.close(former)

    def _ascend(self) -> None:
        if self._missing_names:
            self._missing_names -= 1
        else:
            self._enter("..")
        if not self._missing_names:
            self.obstacle = None
        self.path = self.path.parent

    def _descend(self, name: str, follow: bool) -> None:
        self.path /= name
        if self._missing_names:
            self._missing_names += 1
        elif follow and (target := self._link_target(name)) is not None:
            self._enter_link(name, target)
        else:
            try:
                self._enter(name, os.O_NOFOLLOW)
            except OSError as cause:
                self._missing_names = 1
                if cause.errno not in (errno.ENOENT, errno.ENOTDIR):
                    self.obstacle = cause.errno

    def _link_target(self, name: str) -> str | None:
        try:
            link = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=self.at)
        except OSError:
            return None
        try:
            return os.readlink("", dir_fd=link)
        except FileNotFoundError:
            # That is the kernel's answer for an open file that is no link.
            return None
        finally:
            os.close(link)

    def _enter_link(self, name: str, target: str) -> None:
        self._links_followed += 1
        if self._links_followed > MAX_LINKS:
            # A link that leads in a circle may stand where a directory once was.
            self._missing_names = 1
        elif mount_id(self.at) in self._procs:
            # A link such as /proc/PID/root leads to an open file, whatever its text.
            self._enter(name)
            self.path = _last_path(self.at)
        else:
            self.path = self.path.parent
            self.follow(target, follow_last=True)


def _last_path(descriptor: int) -> Path:
    """Where the kernel last knew an open file to be."""
    link = os.readlink(f"/proc/thread-self/fd/{descriptor}")
    # A name can end in these words by itself.
    if link.endswith(" (deleted)"):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.lstat(link), os.fstat(descriptor)):
                return Path(link)
    return Path(link.removesuffix(" (deleted)"))
