"""What the functions return. Later releases may add fields."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A revision of the whole vault that is kept under a name."""

    name: str
    rev: int
    time: datetime


@dataclass(frozen=True, kw_only=True)
class Version:
    """One content that a file has had."""

    rev: int
    """A revision at which the file has it."""
    time: datetime
    """When it was saved."""
    size: int
    current: bool
    """Whether it is the present one."""


@dataclass(frozen=True, kw_only=True)
class Restoration:
    """What a restore or a revert did, or would do. The lists end after 10,000 paths."""

    rev: int | None
    """The revision that it made, unless it was a dry run."""
    undo: int | None
    """The revision to revert to, to undo it."""
    added: tuple[Path, ...]
    changed: tuple[Path, ...]
    removed: tuple[Path, ...]
    dropped: tuple[Path, ...]
    """With `partial`, what history no longer has."""
    blocked: tuple[Path, ...]
    """Left alone, because a file and a directory would have had to change places."""


@dataclass(frozen=True, kw_only=True)
class WipeReport:
    """What a wipe destroyed, or would destroy."""

    paths: tuple[Path, ...]
    """The names that go, past ones included; the first 10,000."""
    files: int
    """How many files and directories go."""
    stays: tuple[Path, ...]
    """Clones, former holders of the paths and editors' files, which keep their content."""
    warnings: tuple[str, ...]
    """Sentences that say where old keys may remain."""


@dataclass(frozen=True, kw_only=True)
class Info:
    """How a file or directory is stored. Settings are spelled as for `cameleon set`."""

    size: int
    stored_bytes: int
    """What it takes on the devices."""
    fragments: int
    """In how many runs its data lies."""
    devices: tuple[str, ...]
    copies: int
    compress: str
    tier: str
    keep: str
