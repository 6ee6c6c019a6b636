"""What any filesystem can do, with system calls alone."""

import contextlib
import errno
import hashlib
import importlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from ._errors import error
from ._names import AnyPath
from ._walk import MAX_LINKS

PIECE_BYTES = 256 << 10

_ACL = "system.posix_acl_access"


def require_regular(status: os.stat_result, path: AnyPath) -> None:
    if stat.S_ISDIR(status.st_mode):
        raise error(errno.EISDIR, path)
    if not stat.S_ISREG(status.st_mode):
        raise error(errno.EINVAL, path, "not a regular file")


def require_directory_of(path: AnyPath) -> None:
    """Refuses as `open` would: `missing/../file` names no place for a new file."""
    try:
        os.stat(os.path.join(os.path.dirname(os.fsdecode(path)), "."))
    except OSError as cause:
        raise error(cause.errno or errno.EIO, path) from None


def open_regular(path: AnyPath) -> BinaryIO:
    require_regular(os.stat(path), path)
    return open(path, "rb", buffering=0)


def replace(path: AnyPath, pieces: Iterable[bytes]) -> None:
    """Writes a new file beside `path`, and renames it over that."""
    final = _through_links(path)
    directory = os.path.dirname(final) or "."
    temporary = os.path.join(directory, f".{secrets.token_hex(8)}.tmp")
    is_new = not os.path.exists(final)
    try:
        file = _create(temporary, 0o666 if is_new else 0o600)
    except OSError as cause:
        raise error(cause.errno or errno.EIO, path) from None
    try:
        with file:
            file.writelines(pieces)
            file.flush()
            if not is_new:
                _copy_attributes(final, temporary)
            os.fsync(file.fileno())
        os.replace(temporary, final)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise
    _sync_directory(directory)


def copy(source: AnyPath, target: AnyPath) -> None:
    """Keeps what `cp -a` keeps. If it fails, it removes what it made."""
    top, place = _through_links(source), os.fsdecode(target)
    made: list[tuple[str, str, os.stat_result]] = []
    first_names: dict[tuple[int, int], str] = {}
    pending = [(top, place)]
    try:
        while pending:
            old, new = pending.pop()
            status = os.lstat(old)
            if made and os.path.samestat(status, os.lstat(place)):
                raise error(errno.EINVAL, target, "cannot copy a directory into itself")
            first_name = first_names.setdefault((status.st_dev, status.st_ino), new)
            if first_name != new and not stat.S_ISDIR(status.st_mode):
                os.link(first_name, new, follow_symlinks=False)
                continue
            _make_like(old, new, status)
            made.append((old, new, status))
            if stat.S_ISREG(status.st_mode):
                _copy_content(old, new)
            elif stat.S_ISDIR(status.st_mode):
                pending += [(f"{old}/{n}", f"{new}/{n}") for n in os.listdir(old)]
        # Until now, nobody else could look inside.
        for old, new, status in reversed(made):
            _copy_attributes(old, new)
            times = (status.st_atime_ns, status.st_mtime_ns)
            os.utime(new, ns=times, follow_symlinks=False)
    except BaseException:
        if made and stat.S_ISDIR(made[0][2].st_mode):
            shutil.rmtree(place, ignore_errors=True)
        elif made:
            os.unlink(place)
        raise


def digest(path: AnyPath, algorithm: str) -> str:
    if algorithm != "blake3":
        state = hashlib.new(algorithm)
    else:
        try:
            state = importlib.import_module("blake3").blake3()
        except ImportError:
            advice = "outside a vault, BLAKE3 needs the Python package blake3"
            raise error(errno.ENOTSUP, path, advice) from None
    with open_regular(path) as file:
        while piece := file.read(PIECE_BYTES):
            state.update(piece)
    return state.hexdigest()


def data_ranges(descriptor: int) -> Iterator[tuple[int, int]]:
    end = 0
    while True:
        try:
            start = os.lseek(descriptor, end, os.SEEK_DATA)
            end = os.lseek(descriptor, start, os.SEEK_HOLE)
        except OSError as cause:
            if cause.errno not in (errno.ENXIO, errno.EINVAL):
                raise
            # A filesystem that cannot tell has no holes.
            size = os.fstat(descriptor).st_size
            if cause.errno == errno.EINVAL and end < size:
                yield end, size
            return
        yield start, end


def _through_links(path: AnyPath) -> str:
    """Not `realpath`: the working directory's name may lead elsewhere by now."""
    found = os.fsdecode(path)
    for _ in range(MAX_LINKS):
        if not os.path.islink(found):
            return found
        found = os.path.join(os.path.dirname(found), os.readlink(found))
    raise error(errno.ELOOP, path)


def _create(path: str, mode: int) -> BinaryIO:
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def _make_like(old: str, new: str, status: os.stat_result) -> None:
    if stat.S_ISDIR(status.st_mode):
        os.mkdir(new, 0o700)
    elif stat.S_ISLNK(status.st_mode):
        os.symlink(os.readlink(old), new)
    elif stat.S_ISREG(status.st_mode):
        _create(new, 0o600).close()
    else:
        os.mknod(new, stat.S_IFMT(status.st_mode) | 0o600, status.st_rdev)


def _copy_content(old: str, new: str) -> None:
    with open(old, "rb", buffering=0) as source, open(new, "r+b", buffering=0) as copy:
        for start, end in data_ranges(source.fileno()):
            while start < end and (
                length := _copy_piece(source.fileno(), copy.fileno(), start, end)
            ):
                start += length
        copy.truncate(os.fstat(source.fileno()).st_size)


def _copy_piece(source: int, copy: int, start: int, end: int) -> int:
    # This shares the data where the filesystem can. A real fault comes again below.
    with contextlib.suppress(OSError, AttributeError):
        if length := os.copy_file_range(source, copy, end - start, start, start):
            return length
    piece = os.pread(source, min(end - start, PIECE_BYTES), start)
    return os.pwrite(copy, piece, start)


def _copy_attributes(old: str, new: str) -> None:
    """Owner, mode and extended attributes, as far as that opens it to nobody new."""
    status = os.lstat(old)
    for owner, group in (status.st_uid, -1), (-1, status.st_gid):
        with contextlib.suppress(OSError):
            os.lchown(new, owner, group)
    if stat.S_ISLNK(status.st_mode):
        return
    with contextlib.suppress(OSError):
        os.removexattr(new, _ACL)
    with contextlib.suppress(OSError):
        for name in os.listxattr(old):
            # As after any write, a program's privileges do not pass to new content.
            if name != "security.capability":
                with contextlib.suppress(OSError):
                    os.setxattr(new, name, os.getxattr(old, name))
    mode, now = stat.S_IMODE(status.st_mode), os.lstat(new)
    if now.st_uid != status.st_uid:
        mode &= ~stat.S_ISUID
    if now.st_gid != status.st_gid:
        mode = mode & ~(stat.S_ISGID | stat.S_IRWXG) | (mode & stat.S_IRWXO) << 3
    # FAT and the like have no modes.
    with contextlib.suppress(PermissionError):
        os.chmod(new, mode)


def _sync_directory(path: str) -> None:
    try:
        directory = os.open(path, os.O_RDONLY)
    except PermissionError:
        # One may write in a directory that one cannot read.
        return
    try:
        os.fsync(directory)
    except OSError as cause:
        if cause.errno != errno.EINVAL:
            raise
    finally:
        os.close(directory)
