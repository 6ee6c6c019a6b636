"""How files lie on the devices."""

from ._errors import about
from ._names import AnyPath, read_name
from ._reports import Info
from ._vault import Vault


def info(path: AnyPath) -> Info:
    """How a file or directory is stored, and its settings."""
    with about(path):
        vault = Vault(path)
        found = vault.ask("info", path=vault.name(path))
    return Info(
        size=found["size"],
        stored_bytes=found["stored_bytes"],
        fragments=found["fragments"],
        devices=tuple(map(read_name, found["devices"])),
        copies=found["copies"],
        compress=found["compress"],
        tier=found["tier"] or "auto",
        keep=found["keep"],
    )


def defrag(path: AnyPath) -> int:
    """Rewrites the scattered files at and beneath `path`, and returns how many."""
    with about(path):
        vault = Vault(path)
        files: int = vault.ask("defrag", path=vault.name(path, to_change=True))["files"]
    return files
