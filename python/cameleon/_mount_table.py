"""The kernel's table of mounts. Nothing here asks a filesystem, so none holds it up."""

import os
import re
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Mount:
    id: int
    parent: int
    device: bytes
    """The same for all bind mounts of one filesystem."""
    root: Path
    """What of the filesystem is mounted: `/`, except in a bind mount."""
    has_lost_its_root: bool
    """It binds something that has been deleted since."""
    point: Path
    """Another mount may cover it, so this path need not lead here."""
    is_read_only: bool
    kind: bytes

    @property
    def is_vault(self) -> bool:
        return self.kind == b"fuse.cameleon"


def mounts() -> list[Mount]:
    """Those of this thread, which may have left the process's namespace."""
    try:
        table = Path("/proc/thread-self/mountinfo").read_bytes()
    except FileNotFoundError:
        return []
    return [_parse(line) for line in table.split(b"\n") if line]


def mount_id(descriptor: int) -> int:
    """The mount through which a file was opened."""
    facts = Path(f"/proc/thread-self/fdinfo/{descriptor}").read_bytes()
    return int(facts.partition(b"mnt_id:")[2].split()[0])


def _parse(line: bytes) -> Mount:
    id, parent, device, root, point, flags, *_, kind, _source, options = line.split(
        b" "
    )
    return Mount(
        id=int(id),
        parent=int(parent),
        device=device,
        root=_path(root),
        has_lost_its_root=root.endswith(b"//deleted"),
        point=_path(point),
        is_read_only=flags.startswith(b"ro") or options.startswith(b"ro"),
        kind=kind,
    )


def _path(field: bytes) -> Path:
    """The kernel writes blanks and backslashes as a backslash and three octal digits."""
    raw = re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), field)
    return Path(os.fsdecode(raw))
