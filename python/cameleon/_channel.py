"""One open conduit: lines and runs of raw bytes, in both directions."""

import errno
import fcntl
import json
import os
import stat
from collections.abc import Iterable, Iterator
from typing import Any

from ._errors import Refusal
from ._location import open_directory
from ._mount_table import Mount
from ._names import escaped

_NAME = "?ioctl?"
_MAX_REQUEST_BYTES = 1 << 20
_BUFFER_BYTES = 256 << 10

_IOCTL_BYTES = 4096
_HAS_OTHER_IOCTLS = os.uname().machine.startswith(("alpha", "mips", "ppc", "sparc"))
_WRITE_IOCTL = 1 << (31 if _HAS_OTHER_IOCTLS else 30) | _IOCTL_BYTES << 16 | 0xCA01


class Channel:
    """Closing it cancels the request in hand, and rolls back an open transaction."""

    def __init__(self, mount: Mount) -> None:
        self._point = escaped(mount.point)
        directory = open_directory(mount)
        try:
            descriptor, self._is_read_only = _open(directory)
        except OSError as cause:
            raise self._explain(cause) from None
        finally:
            os.close(directory)
        if not _is_conduit(descriptor):
            os.close(descriptor)
            raise self._hidden()
        self._file = open(descriptor, "rb", buffering=_BUFFER_BYTES)

    def __enter__(self) -> "Channel":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._file.close()
        except OSError:
            # The server has died. Whatever that spoilt has been reported.
            pass

    def ask(self, op: str, **fields: object) -> Any:
        self.send(op, **fields)
        return self.result()

    def send(self, op: str, **fields: object) -> None:
        """Fields that are `None` are left out."""
        request = {key: value for key, value in fields.items() if value is not None}
        # With progress no call lasts long, so that Ctrl-C works.
        line = _line({"op": op, "progress": True, **request})
        if len(line) > _MAX_REQUEST_BYTES:
            raise Refusal("too_large", "a request can be at most 1 MiB long; split it")
        self._write(line)

    def upload(self, pieces: Iterable[bytes]) -> None:
        """If taking a piece fails, the end marker is not sent and nothing changes."""
        for piece in pieces:
            if piece:
                self._write(_line({"data": len(piece)}) + piece)
        self._write(_line({"data": 0}))

    def download(self, limit: int) -> bytes:
        """The first `limit` bytes of the data that a request gives."""
        data = bytearray()
        while len(data) < limit and "result" not in (reply := self._reply()):
            data += self._read(reply.get("data", 0))
        return bytes(data[:limit])

    def entries(self) -> Iterator[dict[str, Any]]:
        """Those of a log, as they come."""
        while "result" not in (reply := self._reply()):
            if "entry" in reply:
                yield reply["entry"]

    def result(self) -> Any:
        while "result" not in (reply := self._reply()):
            pass
        return reply["result"]

    def _reply(self) -> dict[str, Any]:
        try:
            line = self._file.readline()
        except OSError as cause:
            raise self._explain(cause) from None
        if not line.endswith(b"\n"):
            raise self._lost()
        reply: dict[str, Any] = json.loads(line)
        if "error" in reply:
            raise Refusal(reply["error"]["code"], reply["error"]["message"])
        return reply

    def _read(self, length: int) -> bytes:
        try:
            data = self._file.read(length)
        except OSError as cause:
            raise self._explain(cause) from None
        if len(data) < length:
            raise self._lost()
        return data

    def _write(self, data: bytes) -> None:
        descriptor, unsent = self._file.fileno(), memoryview(data)
        try:
            while unsent:
                if self._is_read_only:
                    piece = bytearray(unsent[:_IOCTL_BYTES]).ljust(_IOCTL_BYTES, b"\0")
                    fcntl.ioctl(descriptor, _WRITE_IOCTL, piece)
                    unsent = unsent[_IOCTL_BYTES:]
                else:
                    unsent = unsent[os.write(descriptor, unsent) :]
        except OSError:
            # A failed write has only an errno. The reason in words is the next line.
            self.result()
            raise

    def _explain(self, cause: OSError) -> Exception:
        match cause.errno:
            case errno.EACCES | errno.EPERM:
                return Refusal(
                    "denied",
                    f"only the user who mounted {self._point} may do this, "
                    "and root where others are allowed in",
                )
            case errno.ENOTCONN | errno.ECONNABORTED:
                return Refusal(
                    "dead",
                    f"the server of {self._point} has died; "
                    "all that was synced is safe: mount it again",
                )
            case errno.ELOOP | errno.EISDIR | errno.ENXIO:
                return self._hidden()
        return cause

    def _hidden(self) -> Refusal:
        return Refusal(
            "hidden",
            f"{self._point}/{_NAME} is a stored file that hides the conduit; "
            "rename or delete it",
        )

    def _lost(self) -> Refusal:
        return Refusal("failed", f"lost touch with the server of {self._point}")


def _open(directory: int) -> tuple[int, bool]:
    """The kernel opens nothing for writing in a read-only mount."""
    # A stored pipe must not make this wait. A conduit ignores `O_NONBLOCK`.
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        return os.open(_NAME, os.O_RDWR | flags, dir_fd=directory), False
    except OSError as cause:
        if cause.errno != errno.EROFS:
            raise
    return os.open(_NAME, os.O_RDONLY | flags, dir_fd=directory), True


def _is_conduit(descriptor: int) -> bool:
    """A stored file of that name would pass for replies, but it has a position."""
    is_regular = False
    try:
        is_regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
        os.lseek(descriptor, 0, os.SEEK_CUR)
    except OSError as cause:
        return is_regular and cause.errno == errno.ESPIPE
    return False


def _line(message: dict[str, object]) -> bytes:
    return json.dumps(message).encode() + b"\n"
