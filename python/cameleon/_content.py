"""Writing, copying and reading content: through the conduit, or by ordinary means."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Protocol, get_args

from . import _ordinary
from ._errors import Refusal, about, error
from ._names import AnyPath
from ._points import Point, spell_point
from ._vault import Vault

Algorithm = Literal["sha256", "sha1", "blake3"]


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


Content = bytes | bytearray | memoryview | str | Readable


def set_contents(path: AnyPath, data: Content) -> None:
    """Makes `data` the file's content, whole or not at all, also across a crash.

    `data` is bytes, text that is stored as UTF-8, or a binary file to read to its end.
    """
    pieces = _pieces(data)
    with contextlib.suppress(FileNotFoundError):
        _ordinary.require_regular(os.stat(path), path)
    _ordinary.require_directory_of(path)
    with about(path), contextlib.ExitStack() as stack:
        # Once a piece has been taken, it is too late for other means.
        is_begun = False
        with _or_else_ordinary():
            vault = Vault(path, follow=True)
            channel = stack.enter_context(vault.open())
            channel.send("put", path=vault.name(path, follow=True, to_change=True))
            is_begun = True
        if is_begun:
            channel.upload(pieces)
            channel.result()
        else:
            _ordinary.replace(path, pieces)


def clone(source: AnyPath, target: AnyPath, at: Point | None = None) -> None:
    """Copies a file or a tree, as it is or was `at` a point. `target` must not exist.

    Within a vault that is one revision, and the two share all their data.
    """
    if os.path.lexists(target):
        raise error(errno.EEXIST, target)
    _ordinary.require_directory_of(target)
    if at is None:
        os.stat(source)
    with about(source), _or_else_ordinary(at):
        # The source's mount may be a read-only one of the same volume.
        vault = Vault(target)
        vault.ask(
            "clone",
            source=vault.name(source, follow=True),
            target=vault.name(target, to_change=True),
            at=spell_point(at),
        )
        return
    _ordinary.copy(source, target)


def digest(
    path: AnyPath, algorithm: Algorithm = "sha256", *, at: Point | None = None
) -> str:
    """The digest of a file as it is or was `at` a point, in hex."""
    if algorithm not in get_args(Algorithm):
        raise ValueError(f"the algorithm must be one of {get_args(Algorithm)}")
    if at is None:
        _ordinary.require_regular(os.stat(path), path)
    with about(path), _or_else_ordinary(at):
        vault = Vault(path, follow=True)
        name = vault.name(path, follow=True)
        found = vault.ask("hash", path=name, algorithm=algorithm, at=spell_point(at))
        return str(found["digest"])
    return _ordinary.digest(path, algorithm)


def data_ranges(path: AnyPath) -> list[tuple[int, int]]:
    """The `(start, end)` of each run of a file that is no hole, as for a slice."""
    with _ordinary.open_regular(path) as file:
        return list(_ordinary.data_ranges(file.fileno()))


@contextlib.contextmanager
def transaction(directory: AnyPath) -> Iterator[Path]:
    """Gives a private clone of `directory`, to change with ordinary calls.

    When the block ends, the directory becomes equal to the clone in one revision.
    Nothing changes if the block raises. Nor does it if the directory has changed
    meanwhile: that raises an `OSError` whose `errno` is `ESTALE`.
    """
    with about(directory):
        vault = Vault(directory, follow=True)
        name = vault.name(directory, follow=True, to_change=True)
        with vault.open() as channel:
            begun = channel.ask("begin", path=name)
            try:
                yield vault.control_path(begun["path"])
            except BaseException:
                # Closing would do too, but not at once, nor while a child has a copy.
                with contextlib.suppress(Refusal, OSError):
                    channel.ask("rollback")
                raise
            channel.ask("commit")


class _or_else_ordinary:
    """Goes on after the block if ordinary means can do what it could not."""

    def __init__(self, at: Point | None = None) -> None:
        self._needs_history = at is not None

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, cause: object, _traceback: object) -> bool:
        is_refusal = isinstance(cause, Refusal) and cause.leaves_ordinary_means
        return is_refusal and not self._needs_history


def _pieces(data: Content) -> Iterator[bytes]:
    size = _ordinary.PIECE_BYTES
    if isinstance(data, str):
        data = data.encode()
    if hasattr(data, "read"):
        # A file that has nothing yet gives `None`, which must not pass for its end.
        return (
            memoryview(piece).tobytes() for piece in iter(lambda: data.read(size), b"")
        )
    view = memoryview(data)
    view = (
        view.cast("B")
        if view.c_contiguous and view.nbytes
        else memoryview(view.tobytes())
    )
    return (view[start : start + size].tobytes() for start in range(0, len(view), size))
