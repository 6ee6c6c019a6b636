"""A mounted volume: asks it, and translates between its paths and the caller's."""

from pathlib import Path
from typing import Any

from ._channel import Channel
from ._errors import Refusal
from ._location import Location, Start, locate
from ._mount_table import Mount, mounts
from ._names import AnyPath, Spelling, escaped, read_name, spell

_NOWHERE = Path("/dev/null/not-mounted")
"""No path beneath this can exist."""


class Vault:
    """It holds nothing open between calls, so it never stands in an unmount's way."""

    def __init__(self, path: AnyPath, *, follow: bool = False) -> None:
        """The vault that holds `path`."""
        self.mount: Mount = locate(path, follow=follow).mount

    def open(self) -> Channel:
        return Channel(self.mount)

    def ask(self, op: str, **fields: object) -> Any:
        with self.open() as channel:
            return channel.ask(op, **fields)

    def name(
        self, path: AnyPath, *, follow: bool = False, to_change: bool = False
    ) -> Spelling:
        """`path` as a request to this vault names it."""
        location = self._locate(path, follow, must_be_found=False)
        if to_change:
            location.require_writable()
        return spell(location.name)

    def name_to_wipe(self, path: AnyPath, *, to_change: bool) -> Spelling:
        """The same, but it refuses wherever another file could be meant."""
        location = self._locate(path, follow=False, must_be_found=True)
        if to_change:
            location.require_writable()
        location.require_certainty()
        return spell(location.name)

    def host_path(self, name: Spelling) -> Path:
        """The ordinary path for one that a reply names.

        What a bind mount does not show is named by another mount of the volume. If
        there is none, the path leads nowhere, and never to another file.
        """
        rooted = Path("/", read_name(name))
        is_shown = rooted.is_relative_to(self.mount.root)
        for mount in [self.mount] if is_shown else mounts():
            if mount.device == self.mount.device and rooted.is_relative_to(mount.root):
                return mount.point / rooted.relative_to(mount.root)
        return _NOWHERE / rooted.relative_to("/")

    def control_path(self, name: Spelling) -> Path:
        """The same for a path in `.cameleon`, which must lead there."""
        path = self.host_path(name)
        if path.is_relative_to(_NOWHERE):
            raise Refusal(
                "invalid",
                "this needs the volume's root, which no mount here shows; "
                "mount the whole volume",
            )
        # Refuses if another mount covers the one that shows it.
        self._locate(path, follow=False, must_be_found=False)
        return path

    def _locate(self, path: AnyPath, follow: bool, must_be_found: bool) -> Location:
        try:
            location = locate(path, follow=follow)
        except Refusal as refusal:
            if refusal.code != "not_mounted":
                raise
            raise self._outside(path) from None
        if location.mount.device != self.mount.device:
            raise self._outside(path)
        for start in location.starts():
            self._require_unmoved(start, must_be_found)
        return location

    def _require_unmoved(self, start: Start, must_be_found: bool) -> None:
        """A revert moves directories, but the kernel names those in use as before."""
        try:
            if self.ask("inode", path=spell(start.name))["inode"] == start.inode:
                return
        except Refusal as refusal:
            # The server is too old to tell, or it lies in the past or a transaction.
            if refusal.code == "malformed" or not must_be_found:
                return
            if refusal.code != "not_found":
                raise
        raise Refusal(
            "invalid",
            f"{start.what} is no longer at {escaped(start.name)} in its volume; "
            "name the path from the volume's own mount point",
        )

    def _outside(self, path: AnyPath) -> Refusal:
        return Refusal(
            "other_mount",
            f"{escaped(path)} is outside the vault at {escaped(self.mount.point)}, "
            "and one request cannot span two mounts",
        )
