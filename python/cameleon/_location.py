"""Finds the vault that holds a path, whether or not the path still exists."""

import errno
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ._errors import Refusal, error
from ._mount_table import Mount, mount_id, mounts
from ._names import AnyPath, escaped
from ._walk import destination

_NOT_MOUNTED = "this needs a Cameleonica vault, and the path is not in one"


@dataclass(frozen=True)
class Start:
    """Where a path starts below the volume's root, as the kernel remembers it."""

    what: str
    name: Path
    inode: int


@dataclass(frozen=True)
class Location:
    given: str
    mount: Mount
    within: Path
    """From the mount's point."""

    @property
    def name(self) -> Path:
        """From the volume's root, starting with `/`."""
        return self.mount.root / self.within

    def starts(self) -> list[Start]:
        """A bind mount's top and the working directory, unless they are deleted."""
        places = {}
        if self.mount.root != Path("/"):
            places["what the bind mount shows"] = str(self.mount.point)
        if not os.path.isabs(self.given):
            places["the working directory"] = "."
        starts = []
        for what, path in places.items():
            try:
                found, status = locate(path), os.stat(path)
            except (OSError, Refusal):
                continue
            if found.mount == self.mount and found.name.name and status.st_nlink:
                starts.append(Start(what, found.name, status.st_ino))
        return starts

    def require_writable(self) -> None:
        if self.mount.is_read_only:
            raise Refusal("read_only", f"{escaped(self.given)} is mounted read-only")

    def require_certainty(self) -> None:
        """Refuses unless what lies here is just what the given path shows."""
        shown, plain = escaped(self.given), self.mount.point / self.within
        # As after `missing/..`, or in a working directory that was deleted and made again.
        there = _identity(os.lstat, str(plain))
        if there != _identity(os.lstat, self.given) and not (
            os.path.islink(self.given) and there == _identity(os.stat, self.given)
        ):
            raise Refusal(
                "invalid",
                f"{shown} does not lead to {escaped(plain)}; "
                "if that is meant, name it so",
            )
        for other in mounts():
            is_child = other.parent == self.mount.id != other.id
            if is_child and other.point.is_relative_to(plain):
                raise Refusal(
                    "invalid",
                    f"{shown} holds the mount {escaped(other.point)}, which hides "
                    "files of this volume; unmount that first",
                )


def locate(path: AnyPath, *, follow: bool = False) -> Location:
    """With `follow`, a path that ends in a symbolic link means what that points to."""
    given, table = os.fsdecode(path), mounts()
    if not given:
        raise error(errno.ENOENT, path)
    if not any(mount.is_vault for mount in table):
        raise Refusal("not_mounted", _NOT_MOUNTED)
    if not follow and not given.endswith(("/", "/.")):
        try:
            return _find(given, False, table)
        except Refusal as refusal:
            # A link that lies outside every vault can only mean what it points to.
            if refusal.code != "not_mounted":
                raise
    return _find(given, True, table)


def open_directory(mount: Mount) -> int:
    """One in the mount's volume. A bind mount of one file borrows another mount's."""
    table = mounts()
    if not any((other.id, other.device) == (mount.id, mount.device) for other in table):
        raise Refusal("not_mounted", f"{escaped(mount.point)} is no longer mounted")
    for other in [mount, *table]:
        if other.device == mount.device:
            directory = _open_point(other, os.O_DIRECTORY)
            if directory is not None:
                return directory
    raise _covered(mount)


def _find(given: str, follow: bool, table: list[Mount]) -> Location:
    found, path = destination(given, follow, table)
    mount = next((mount for mount in table if mount.id == found), None)
    if mount is None:
        raise Refusal(
            "not_mounted",
            "the path is in no mount of this process; if its mount was detached, "
            "leave it and enter the directory again",
        )
    if not mount.is_vault:
        raise Refusal("not_mounted", _NOT_MOUNTED)
    # Reports and transactions go by the mount's point.
    point = _open_point(mount)
    if point is None:
        raise _covered(mount)
    os.close(point)
    if mount.has_lost_its_root:
        raise Refusal(
            "invalid",
            "the path is bound to something deleted; name it by the volume's own mount",
        )
    if not path.is_relative_to(mount.point):
        raise Refusal("not_mounted", "the path moved meanwhile; try again")
    return Location(given, mount, path.relative_to(mount.point))


def _open_point(mount: Mount, flags: int = 0) -> int | None:
    """`None` unless the point leads into this very mount."""
    try:
        point = os.open(mount.point, os.O_PATH | flags)
    except OSError:
        return None
    if mount_id(point) == mount.id:
        return point
    os.close(point)
    return None


def _covered(mount: Mount) -> Refusal:
    return Refusal(
        "other_mount",
        f"a later mount covers the volume at {escaped(mount.point)}; "
        "unmount that one first",
    )


def _identity(
    stat: Callable[[str], os.stat_result], path: str
) -> tuple[int, int] | None:
    try:
        found = stat(path)
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if found.st_nlink else None
