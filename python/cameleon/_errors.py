"""Why a request failed, and Python's own error for each cause."""

import contextlib
import errno
import os
from collections.abc import Iterator

from ._names import AnyPath

_ERRNOS = {
    # The server's codes.
    "malformed": errno.EINVAL,
    "invalid": errno.EINVAL,
    "too_large": errno.EMSGSIZE,
    "unknown_version": errno.EPROTONOSUPPORT,
    "not_found": errno.ENOENT,
    "no_such_point": errno.ENOENT,
    "exists": errno.EEXIST,
    "not_permitted": errno.EPERM,
    "read_only": errno.EROFS,
    "no_space": errno.ENOSPC,
    "busy": errno.EBUSY,
    "conflict": errno.ESTALE,
    "cancelled": errno.ECANCELED,
    # Those of this client.
    "not_mounted": errno.ENOTSUP,
    "other_mount": errno.EXDEV,
    "hidden": errno.ENOTSUP,
    "denied": errno.EACCES,
    "dead": errno.ENOTCONN,
}


class Refusal(Exception):
    """Callers never see one: `about` turns it into an `OSError`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    @property
    def leaves_ordinary_means(self) -> bool:
        """The conduit is out of reach or takes no such path, as in a transaction."""
        return self.code in {
            "not_mounted",
            "other_mount",
            "hidden",
            "denied",
            "invalid",
        }


@contextlib.contextmanager
def about(path: AnyPath) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        number = _ERRNOS.get(refusal.code, errno.EIO)
        raise OSError(number, str(refusal), os.fspath(path)) from None


def error(number: int, path: AnyPath, message: str | None = None) -> OSError:
    return OSError(number, message or os.strerror(number), os.fspath(path))
