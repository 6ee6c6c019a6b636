"""The pane that shows a version: as text, as a picture, or by its type."""

import codecs
import contextlib
import itertools
import os
import re
from dataclasses import dataclass

from gi.repository import Gdk, GdkPixbuf, Gio, GLib, Gtk

from cameleon._names import escaped

from . import background, wording
from .past import Past
from .widgets import Stage, column, label, scrolled, set_margins, text_view

_MAX_TEXT_BYTES = 64 << 10
_MAX_LINE_CHARACTERS = 2000
"""GTK lays out a line at once, and a far longer one would hold up the window."""
_MAX_NAMES = 500
_MAX_PICTURE_BYTES = 32 << 20
_MAX_PICTURE_PIXELS = 100_000_000
_MAX_SHOWN_SIDE = 1600

_FILE_ICON = "text-x-generic-symbolic"
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ufffd]")


@dataclass(frozen=True)
class _Text:
    text: str
    remark: str = ""


@dataclass(frozen=True)
class _Notice:
    icon: str
    title: str
    detail: str = ""


_Shown = _Text | _Notice | GdkPixbuf.Pixbuf


class Preview(Stage):
    def __init__(self) -> None:
        super().__init__()
        self.add_css_class("view")
        self._loader = background.Latest()

    def load(self, item: Past) -> None:
        self.show_work("Reading…")
        self._loader.run(
            lambda: _read(item),
            self._display,
            lambda cause: self.show_failure("Cannot Read This Version", cause),
        )

    def clear(self) -> None:
        self._loader.forget()
        self.show_content(Gtk.Box())

    def _display(self, shown: _Shown) -> None:
        match shown:
            case _Notice():
                self.show_notice(shown.icon, shown.title, shown.detail)
            case _Text():
                view, remark = text_view(), label(shown.remark, "dim-label", "caption")
                view.set_monospace(True)
                view.get_buffer().set_text(shown.text)
                set_margins(remark, 8)
                remark.set_visible(bool(shown.remark))
                self.show_content(column(scrolled(view), remark))
            case _:
                picture = Gtk.Picture.new_for_paintable(
                    Gdk.Texture.new_for_pixbuf(shown)
                )
                picture.set_content_fit(Gtk.ContentFit.SCALE_DOWN)
                picture.set_alternative_text("Preview of the picture")
                set_margins(picture, 14)
                self.show_content(picture)


def content_type(item: Past, start: bytes) -> str:
    return Gio.content_type_guess(escaped(item.name.name), start[:4096] or None)[0]


def _read(item: Past) -> _Shown:
    if not item.is_kept:
        return _Notice("action-unavailable-symbolic", "No Longer Kept")
    match item.kind:
        case "directory":
            return _list(item)
        case "symlink":
            target = escaped(os.readlink(item.locate()))
            return _Notice("insert-link-symbolic", "Symbolic Link", f"to {target}")
        case "special":
            return _Notice(_FILE_ICON, "Pipe, Socket or Device")
    start = item.read(_MAX_TEXT_BYTES)
    if not start:
        return _Notice(_FILE_ICON, "Empty File")
    kind = content_type(item, start)
    if kind.startswith("image/") and item.size <= _MAX_PICTURE_BYTES:
        if picture := _picture(item.read(_MAX_PICTURE_BYTES)):
            return picture
    is_known = not Gio.content_type_is_unknown(kind)
    what = Gio.content_type_get_description(kind) if is_known else "Binary data"
    detail = f"{what}, {wording.size(item.size)}"
    return _text(start, item.size) or _Notice(_FILE_ICON, "No Preview", detail)


def _list(item: Past) -> _Shown:
    if not item.is_whole:
        detail = "Restore brings back what history still has."
        return _Notice("folder-symbolic", "Only Partly Kept", detail)
    with os.scandir(item.locate()) as entries:
        names = [
            escaped(entry.name) + ("/" if entry.is_dir(follow_symlinks=False) else "")
            for entry in itertools.islice(entries, _MAX_NAMES + 1)
        ]
    if not names:
        return _Notice("folder-symbolic", "Empty Folder")
    remark = f"Only {_MAX_NAMES} names are shown." if len(names) > _MAX_NAMES else ""
    return _Text("\n".join(sorted(names[:_MAX_NAMES])), remark)


def _text(start: bytes, size: int) -> _Text | None:
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8-sig")
    is_cut = size > len(start)
    raw = decoder(errors="replace").decode(start, final=not is_cut)
    # Text in an older encoding has a few of these, and other data has many.
    text, strange = _CONTROLS.subn("\ufffd", raw)
    if "\0" in raw or strange > 2 + len(raw) // 5:
        return None
    lines = text.split("\n")
    is_cut |= any(len(line) > _MAX_LINE_CHARACTERS for line in lines)
    text = "\n".join(line[:_MAX_LINE_CHARACTERS] for line in lines)
    return _Text(text, "Only a part is shown. Open shows it all." if is_cut else "")


def _picture(data: bytes) -> GdkPixbuf.Pixbuf | None:
    def fit(loader: GdkPixbuf.PixbufLoader, width: int, height: int) -> None:
        if width * height > _MAX_PICTURE_PIXELS:
            # The loader takes this for a refusal, before it asks for the memory.
            loader.set_size(0, 0)
        elif (scale := _MAX_SHOWN_SIDE / max(width, height, 1)) < 1:
            loader.set_size(max(1, int(width * scale)), max(1, int(height * scale)))

    loader = GdkPixbuf.PixbufLoader()
    loader.connect("size-prepared", fit)
    with contextlib.suppress(GLib.Error):
        loader.write_bytes(GLib.Bytes.new(data))
        loader.close()
        if picture := loader.get_pixbuf():
            return picture.apply_embedded_orientation()
    return None
