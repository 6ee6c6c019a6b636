"""Looking at the past, bringing it back, and destroying it."""

from pathlib import Path
from typing import Any

from ._errors import about
from ._names import AnyPath, escaped
from ._points import Point, read_time, spell_point
from ._reports import Restoration, Snapshot, Version, WipeReport
from ._vault import Vault


def snapshot(path: AnyPath, name: str | None = None) -> Snapshot:
    """Keeps the present state of the whole vault that holds `path`.

    Without a `name`, it gets one that is made from the time.
    """
    with about(path):
        taken = Vault(path, follow=True).ask("snapshot", name=name)
    return Snapshot(name=taken["name"], rev=taken["rev"], time=read_time(taken["time"]))


def versions(path: AnyPath, *, limit: int | None = None) -> list[Version]:
    """The contents of a file that are still kept, newest first, with the present one.

    It follows editors' saves and renames, and takes a deleted path too.
    """
    with about(path):
        vault = Vault(path)
        found = vault.ask("versions", path=vault.name(path), limit=limit)
    return [read_version(version) for version in found["versions"]]


def restore(
    path: AnyPath,
    at: Point | None = None,
    *,
    target: AnyPath | None = None,
    touch: bool = True,
    partial: bool = False,
    dry_run: bool = False,
) -> Restoration:
    """Brings back what `path` was `at` a point, in one revision that removes nothing.

    Without a point, a deleted path comes back, a file gets its previous save, and a
    directory gets what was last deleted in it. With a `target`, which must not exist,
    it goes there instead. `touch` gives what changes the present modification time.
    `partial` passes over what history has dropped, instead of failing.
    """
    place = path if target is None else target
    with about(path):
        # Of two mounts of one volume, the source's may be read-only.
        vault = Vault(place)
        changed = vault.name(place, to_change=not dry_run)
        done = vault.ask(
            "restore",
            path=changed if target is None else vault.name(path),
            target=None if target is None else changed,
            at=spell_point(at),
            touch=touch,
            partial=partial,
            dry_run=dry_run,
        )
    return _read_restoration(done, vault)


def revert(
    path: AnyPath,
    to: Point,
    *,
    touch: bool = False,
    partial: bool = False,
    dry_run: bool = False,
) -> Restoration:
    """Makes `path` what it was, in one revision. That removes what is newer.

    The options are those of `restore`.
    """
    with about(path):
        vault = Vault(path)
        done = vault.ask(
            "revert",
            path=vault.name(path, to_change=not dry_run),
            to=spell_point(to),
            # A server of the first release refuses these, even if they are false.
            touch=touch or None,
            partial=partial or None,
            dry_run=dry_run or None,
        )
    return _read_restoration(done, vault)


def wipe(path: AnyPath, *more: AnyPath, dry_run: bool = False) -> WipeReport:
    """Removes the paths from every revision and snapshot, and destroys their keys.

    This cannot be undone. So it refuses a path that holds another mount, or that leads
    to its file only by name, as `missing/../file` does.
    """
    with about(path):
        vault = Vault(path)
        names = [
            vault.name_to_wipe(each, to_change=not dry_run) for each in (path, *more)
        ]
        done = vault.ask("wipe", paths=names, dry_run=bool(dry_run))
    unerased = (
        f"{escaped(device)} left the pool with keys still on it"
        for device in done["unerased_devices"]
    )
    return WipeReport(
        paths=tuple(map(vault.host_path, done["paths"])),
        files=done["inodes"],
        stays=tuple(map(vault.host_path, done["stays"])),
        warnings=(*unerased, *done.get("unreached", ())),
    )


def read_version(found: dict[str, Any]) -> Version:
    return Version(
        rev=found["rev"],
        time=read_time(found["time"]),
        size=found["size"],
        current=found["current"],
    )


def _read_restoration(done: dict[str, Any], vault: Vault) -> Restoration:
    def paths(*changes: str) -> tuple[Path, ...]:
        found = (each for each in done.get("changes", ()) if each["change"] in changes)
        return tuple(vault.host_path(each["path"]) for each in found)

    return Restoration(
        rev=done["rev"],
        undo=done["undo"],
        added=paths("added"),
        changed=paths("modified", "attributes"),
        removed=paths("removed"),
        dropped=tuple(map(vault.host_path, done.get("dropped", ()))),
        blocked=tuple(map(vault.host_path, done.get("blocked", ()))),
    )
