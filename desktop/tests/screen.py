"""A desktop of the tests' own: an X server, a session bus and a home."""

import atexit
import functools
import os
import subprocess
import tempfile
import time
from pathlib import Path

import gi
from accessibility import Program
from vaults import VaultTest

gi.require_version("GdkPixbuf", "2.0")
from gi.repository import GdkPixbuf, GLib  # noqa: E402

_WIDTH, _HEIGHT = 1200, 700

MENUS = Path(__file__).parents[1] / "menus"

# It starts no service of its own accord, so nothing of the machine's takes part.
_BUS = """<busconfig><type>session</type><listen>unix:path={}</listen>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/>
<allow own="*"/></policy><limit name="max_replies_per_connection">9999</limit>
</busconfig>"""


@functools.cache
def start_desktop() -> Path:
    home = Path(tempfile.mkdtemp())
    for name in list(os.environ):
        if name.startswith(("XDG_", "GTK_", "WAYLAND_", "DBUS_", "NO_AT_")):
            del os.environ[name]
    bus = f"unix:path={home}/bus"
    os.environ.update(
        HOME=str(home),
        XDG_RUNTIME_DIR=str(home),
        DBUS_SESSION_BUS_ADDRESS=bus,
        DBUS_SYSTEM_BUS_ADDRESS=bus,
        AT_SPI_BUS_ADDRESS=bus,
        GSK_RENDERER="cairo",
        GDK_DEBUG="gl-disable",
        GSETTINGS_BACKEND="memory",
        LC_ALL="C.UTF-8",
    )
    (home / "bus.conf").write_text(_BUS.format(home / "bus"))
    _serve(f"dbus-daemon --config-file={home}/bus.conf --print-address")
    os.environ["DISPLAY"] = ":" + _serve(
        f"Xvfb -displayfd 1 -screen 0 {_WIDTH}x{_HEIGHT}x24 -wr -noreset -nolisten tcp "
        f"-nolisten unix -nocursor -extension GLX -fbdir {home}"
    )
    _serve("/usr/libexec/at-spi2-registryd")
    settings = home / ".config/gtk-4.0/settings.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(
        "[Settings]\ngtk-enable-animations=0\ngtk-font-name=Cantarell 11\n"
    )
    # Without a compositor, a shadow is a black frame.
    settings.with_name("gtk.css").write_text(
        "popover > contents { box-shadow: none; border-radius: 0; border-color: #bbb; }"
    )
    if "CAMELEON_INSTALLED" not in os.environ:
        extensions = home / ".local/share/nautilus-python/extensions"
        extensions.parent.mkdir(parents=True)
        extensions.symlink_to(MENUS / "nautilus")
    return home


def _serve(command: str) -> str:
    """Returns the first line that it prints, which it does once it is ready."""
    server = subprocess.Popen(command.split(), stdout=subprocess.PIPE, text=True)
    atexit.register(server.kill)
    assert server.stdout
    return server.stdout.readline().strip()


def photograph(name: str) -> None:
    if not (directory := os.environ.get("SCREENSHOTS")):
        return
    time.sleep(1)
    # Xvfb keeps the screen in a file that ends in its pixels: blue, green, red, none.
    dump = (start_desktop() / "Xvfb_screen0").read_bytes()[-_WIDTH * _HEIGHT * 4 :]
    pixels = bytearray(_WIDTH * _HEIGHT * 3)
    pixels[0::3], pixels[1::3], pixels[2::3] = dump[2::4], dump[1::4], dump[0::4]
    data, rgb = GLib.Bytes.new(bytes(pixels)), GdkPixbuf.Colorspace.RGB
    picture = GdkPixbuf.Pixbuf.new_from_bytes(
        data, rgb, False, 8, _WIDTH, _HEIGHT, _WIDTH * 3
    )
    picture.savev(f"{directory}/{name}.png", "png", ["compression"], ["9"])


class DesktopTest(VaultTest):
    """A test fails if a dialog prints a traceback or one of GTK's complaints."""

    def setUp(self) -> None:
        self.home = start_desktop()
        super().setUp()
        self.dialog = Program("cameleon-desktop")

    def tearDown(self) -> None:
        photograph(self.id())

    def start(self, *command: str) -> subprocess.Popen[bytes]:
        log = self.enterContext(tempfile.TemporaryFile())
        process = subprocess.Popen(command, stdout=log, stderr=log)

        def end() -> None:
            process.kill()
            process.wait()
            log.seek(0)
            self.assertNotRegex(
                log.read().decode(errors="replace"),
                r"Traceback|\(cameleon-desktop:\d+\): \S*(CRITICAL|WARNING)",
            )

        self.addCleanup(end)
        return process
