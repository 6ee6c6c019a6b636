#!/usr/bin/env python3
"""Speaks the conduit protocol with nothing but the standard library.

Usage: examples/conduit.py DIRECTORY-IN-A-MOUNT
"""

import contextlib
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class ConduitError(Exception):
    """A request failed. The arguments are its code and its message."""


class Conduit:
    """An open conduit. Closing it cancels its work and rolls back its transaction."""

    def __init__(self, directory: Path) -> None:
        self._file = open(directory / "?ioctl?", "r+b", buffering=0)

    def close(self) -> None:
        self._file.close()

    def ask(self, op: str, **fields: object) -> Any:
        """Sends a request, and returns its result."""
        # A write that fails has only an errno. The reason in words is the next line.
        with contextlib.suppress(OSError):
            self._send({"op": op, **fields})
        return self._result()

    def put(self, path: str, pieces: Iterable[bytes]) -> Any:
        """Makes the pieces a file's content, in one revision."""
        try:
            self._send({"op": "put", "path": path})
        except OSError:
            return self._result()
        for piece in filter(None, pieces):
            self._send({"data": len(piece)}, piece)
        with contextlib.suppress(OSError):
            self._send({"data": 0})
        return self._result()

    def log(self, path: str, limit: int) -> list[Any]:
        """The newest changes at and beneath a path."""
        self._send({"op": "log", "path": path, "limit": limit})
        entries: list[Any] = []
        self._result(entries)
        return entries

    def _send(self, message: object, data: bytes = b"") -> None:
        unsent = json.dumps(message).encode() + b"\n" + data
        while unsent:
            unsent = unsent[self._file.write(unsent) :]

    def _result(self, entries: list[Any] | None = None) -> Any:
        while True:
            reply = json.loads(self._file.readline())
            if "entry" in reply and entries is not None:
                entries.append(reply["entry"])
            if "result" in reply:
                return reply["result"]
            if "error" in reply:
                raise ConduitError(reply["error"]["code"], reply["error"]["message"])


def main() -> None:
    directory = Path(sys.argv[1]) / "python-example"
    directory.mkdir()
    with contextlib.closing(Conduit(directory)) as conduit:
        first = conduit.put("data", [b"\x00\x01", b"\xff"])
        conduit.put("data", [b"replaced"])
        conduit.ask("revert", path="data", to=first["rev"])
        print("content:", (directory / "data").read_bytes().hex())
        print("newest change:", conduit.log("data", limit=1)[0]["kind"])
        try:
            conduit.ask("revert", path="data", to="no such snapshot")
        except ConduitError as error:
            print("refused:", error.args[0])


if __name__ == "__main__":
    main()
