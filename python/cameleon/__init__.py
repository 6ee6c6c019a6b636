"""History, snapshots, clones and wipes in a mounted Cameleonica vault.

    cameleon.set_contents("vault/notes", b"second draft")
    previous = cameleon.versions("vault/notes")[1]
    cameleon.restore("vault/notes", at=previous)

`set_contents`, `clone`, `digest` and `data_ranges` work on any filesystem. Outside a
vault, the others raise an `OSError` whose `errno` is `ENOTSUP`.

Modules whose names start with an underscore may change in any release.
"""

from ._content import clone, data_ranges, digest, set_contents, transaction
from ._history import restore, revert, snapshot, versions, wipe
from ._reports import Info, Restoration, Snapshot, Version, WipeReport
from ._storage import defrag, info

__all__ = [
    "Info",
    "Restoration",
    "Snapshot",
    "Version",
    "WipeReport",
    "clone",
    "data_ranges",
    "defrag",
    "digest",
    "info",
    "restore",
    "revert",
    "set_contents",
    "snapshot",
    "transaction",
    "versions",
    "wipe",
]
