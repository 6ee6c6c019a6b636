"""Reads and restores one thing of the past. Every call here may block.

Things are named as the volume names them. An ordinary path could lead elsewhere, once
a link or a mount has taken the place of a past directory.
"""

import errno
import os
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path

from cameleon._errors import Refusal
from cameleon._names import Spelling, spell
from cameleon._vault import Vault

_MAX_NAME_BYTES = 255


@dataclass(frozen=True, kw_only=True)
class Past:
    """A version of a file, or something that was deleted."""

    vault: Vault
    name: Path
    """Where it is, or would come back, from the volume's root."""
    former_name: Path
    rev: int
    time: datetime
    size: int
    kind: str = "file"
    is_current: bool = False
    is_deleted: bool = False
    is_trashed: bool = False
    is_whole: bool = True

    @property
    def is_kept(self) -> bool:
        """Whether history has any of it."""
        return self.is_whole or self.kind == "directory"

    def read(self, limit: int) -> bytes:
        with self.vault.open() as channel:
            channel.send("cat", path=spell(self.name), at=self.rev)
            return channel.download(limit)

    def locate(self) -> Path:
        """A read-only path inside the vault, so that no clear copy is left outside."""
        if self.is_deleted:
            # This follows a directory above it that has been renamed since.
            above = self._nearest_directory()
            place = self.vault.host_path(spell(above))
            place = place / f"?rev={self.rev}" / self.name.relative_to(above)
            if os.path.lexists(place):
                return place
        whole = Path(f"/.cameleon/rev/{self.rev}", *self.former_name.parts[1:])
        place = self.vault.control_path(spell(whole))
        place.lstat()
        return place

    def restore(self) -> bool:
        """Returns whether all of it came back."""
        if self.is_deleted and exists(self.vault, self.name):
            raise OSError(errno.EEXIST, "something has its name again")
        return self._restore(None)

    def restore_copy(self) -> tuple[Path, bool]:
        """Under a new name beside it or, if its directory is gone, in the next above."""
        above = self._nearest_directory()
        for attempt in count(1):
            target = above / self._name_of_copy(attempt)
            if not exists(self.vault, target):
                break
        return target, self._restore(spell(target))

    def _restore(self, target: Spelling | None) -> bool:
        done = self.vault.ask(
            "restore",
            path=spell(self.name),
            # Without a point, the server finds a deletion also in a renamed directory.
            at=None if self.is_deleted and not self.is_trashed else self.rev,
            target=target,
            partial=self.kind == "directory",
        )
        if done["blocked"]:
            raise OSError(errno.EEXIST, "a file or folder of its name is in the way")
        return not done["dropped"]

    def _nearest_directory(self) -> Path:
        for above in self.name.parents:
            place = self.vault.host_path(spell(above))
            if exists(self.vault, above) and place.is_dir() and not place.is_symlink():
                return above
        return Path("/")

    def _name_of_copy(self, attempt: int) -> str:
        stem, ending = os.path.splitext(self.name.name)
        if self.kind == "directory" or len(ending) > 10:
            stem, ending = self.name.name, ""
        number = f", {attempt}" if attempt > 1 else ""
        ending = f" ({self.time.astimezone():%Y-%m-%d %H.%M.%S}{number}){ending}"
        while len(os.fsencode(stem + ending)) > _MAX_NAME_BYTES:
            stem = stem[:-1]
        return stem + ending


def exists(vault: Vault, name: Path) -> bool:
    try:
        vault.ask("inode", path=spell(name))
    except Refusal as refusal:
        if refusal.code not in ("not_found", "invalid"):
            raise
        return False
    return True
