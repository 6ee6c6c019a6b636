"""Real mounts for tests. They run under `tests/apart`, which clears up after them."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_CHEAP = ["--kdf-memory", "64K", "--kdf-passes", "1"]


def sh(script: str) -> str:
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="backslashreplace",
    )
    if done.returncode:
        raise AssertionError(f"failed: {script}\n{done.stdout}{done.stderr}")
    return done.stdout.removesuffix("\n")


def soon(condition: Callable[[], T | None], what: str = "it") -> T:
    deadline = time.monotonic() + 30
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited in vain for {what}")
        time.sleep(0.1)
    return outcome


class VaultTest(unittest.TestCase):
    """Each test starts in a directory of its own, with a vault on `m`."""

    def setUp(self) -> None:
        self.site = Path(tempfile.mkdtemp())
        self.site.chmod(0o755)
        os.chdir(self.site)
        self._images = 0
        self.server = self.mount("m")

    def mount(self, point: str, *options: str, image: str | None = None) -> int:
        """Makes whatever is missing, and returns the server's process id."""
        self._images += 1
        pool = self.site / (image or f"image{self._images}")
        command = ["cameleon", "mount", "--json", "--pool", str(pool), *options]
        if not pool.exists():
            command += ["--create", "--size", "128M", *_CHEAP]
        done = subprocess.run(
            [*command, "vol", point], input=b"correct horse\n", capture_output=True
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        server: int = json.loads(done.stdout)["pid"]
        self.addCleanup(_end, server)
        return server

    def revision(self) -> int:
        return int(sh(f"cameleon rev '{self.site}/m'"))

    def kill_server(self) -> None:
        os.kill(self.server, signal.SIGKILL)
        soon(lambda: not os.path.exists(f"/proc/{self.server}"), "the server's end")

    @contextlib.contextmanager
    def fails(self, number: int, words: str = "") -> Iterator[None]:
        """With exactly the class that Python gives that number."""
        with self.assertRaises(OSError) as caught:
            yield
        error = caught.exception
        self.assertEqual(
            (type(error), error.errno), (type(OSError(number, "")), number), error
        )
        self.assertIn(words, str(error))


def _end(server: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(server, signal.SIGKILL)
