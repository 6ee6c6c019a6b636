"""What the dialogs list. Every call here may block."""

import fnmatch
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from cameleon._errors import Refusal
from cameleon._names import Spelling, read_name, spell
from cameleon._points import read_time
from cameleon._vault import Vault

from .past import Past, exists

_TRASHES = Path(f"/.Trash-{os.getuid()}"), Path(f"/.Trash/{os.getuid()}")


@dataclass(frozen=True)
class Listing:
    top: Path
    """What was asked about, from the volume's root."""
    items: list[Past]
    has_more: bool
    whole_since: datetime | None = None
    keeps_history: bool = True


def versions(path: str, limit: int) -> Listing:
    vault = Vault(path, follow=True)
    name = vault.name(path, follow=True)
    found = vault.ask("versions", path=name, limit=limit + 1)
    items = [
        Past(
            vault=vault,
            name=_rooted(name),
            former_name=_rooted(version["path"]),
            rev=version["rev"],
            time=read_time(version["time"]),
            size=version["size"],
            is_current=version["current"],
        )
        for version in found["versions"]
    ]
    since = found["whole_since"] and read_time(found["whole_since"])
    is_there = bool(items) and items[0].is_current
    keeps = not is_there or vault.ask("info", path=name)["keep"] != "off"
    return Listing(_rooted(name), items[:limit], len(items) > limit, since, keeps)


def deleted(path: str, search: str, limit: int) -> Listing:
    """A deleted tree is one item, unless there is something to `search` for."""
    vault = Vault(path, follow=True)
    top = _rooted(vault.name(path, follow=True))
    found = vault.ask("deleted", path=spell(top), glob=search or None)
    items: Iterator[Past] = (_deletion(vault, deletion) for deletion in found)
    if not search and not _is_in_trash(top):
        # These are listed under the names that they had before.
        items = (item for item in items if not _is_in_trash(item.name))
    sources = items, _trashed(vault, top, search)
    firsts = [item for it in sources for item in itertools.islice(it, limit + 1)]
    newest: dict[Path, Past] = {}
    for item in sorted(firsts, key=lambda item: item.time, reverse=True):
        newest.setdefault(item.name, item)
    return Listing(top, list(newest.values())[:limit], len(newest) > limit)


def _deletion(vault: Vault, found: dict[str, Any]) -> Past:
    return Past(
        vault=vault,
        name=_rooted(found["path"]),
        former_name=_rooted(found["path"]),
        rev=found["rev"],
        time=read_time(found["time"]),
        size=found["size"],
        kind=found["kind"],
        is_deleted=True,
        is_whole=found["whole"],
    )


def _trashed(vault: Vault, top: Path, search: str) -> Iterator[Past]:
    """A file manager deletes by moving into the trash, which to a vault is a rename."""
    pattern = (search if set(search) & set("*?[") else f"*{search}*").lower()
    seen = set()
    for entry in _trash_log(vault):
        if "from" not in entry or "to" not in entry:
            continue
        name = _rooted(entry["from"])
        if _is_in_trash(name) or top not in name.parents or name in seen:
            continue
        seen.add(name)
        if fnmatch.fnmatch(name.name.lower(), pattern) and not exists(vault, name):
            item = Past(
                vault=vault,
                name=name,
                former_name=name,
                rev=entry["rev"] - 1,
                time=read_time(entry["time"]),
                size=entry.get("size", 0),
                is_deleted=True,
                is_trashed=True,
                is_whole=not entry.get("dropped"),
            )
            yield item if "size" in entry else _with_kind(item)


def _trash_log(vault: Vault) -> Iterator[dict[str, Any]]:
    for trash in _TRASHES:
        with vault.open() as channel:
            try:
                channel.send("log", path=spell(trash / "files"))
                yield from channel.entries()
            except Refusal as refusal:
                if refusal.code not in ("not_found", "invalid"):
                    raise


def _with_kind(item: Past) -> Past:
    try:
        place = item.locate()
        if place.is_symlink():
            return replace(item, kind="symlink")
        return replace(item, kind="directory" if place.is_dir() else "special")
    except (OSError, Refusal):
        return replace(item, is_whole=False)


def _is_in_trash(name: Path) -> bool:
    return any(name.is_relative_to(trash) for trash in _TRASHES)


def _rooted(name: Spelling) -> Path:
    return Path("/", read_name(name))
