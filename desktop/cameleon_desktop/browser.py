"""A list of past things beside a preview, with Open, Restore and Restore as a Copy."""

import errno
from collections.abc import Callable
from pathlib import Path

from gi.repository import Adw, Gio, Gtk

from cameleon._names import escaped

from . import background
from .dialog import Dialog, Report
from .listing import Listing
from .past import Past
from .preview import Preview, content_type
from .widgets import button, column, label, scrolled

_PAGE_ROWS = 200


class Browser(Dialog):
    """A subclass says what is listed, and how."""

    def __init__(self, title: str, subject: str, report: Report) -> None:
        super().__init__(title, subject, 860, 540)
        self._report = report
        self._lister = background.Latest()
        self._limit = _PAGE_ROWS
        self._items: list[Past] = []
        self._preview = Preview()
        self._rows = Gtk.ListBox(css_classes=["navigation-sidebar"])
        self._rows.connect("row-selected", lambda *_: self._follow_selection())
        self._more = button("Show _More", self._show_more, "flat")
        self._remark = Gtk.Label(css_classes=["dim-label", "caption"])
        self._remark.set_margin_start(6)
        rows = column(self._rows, self._more)
        self._side = scrolled(Gtk.Viewport(child=rows, scroll_to_focus=True))
        self._side.set_size_request(260, -1)
        self._panes = Gtk.Paned(
            start_child=self._side,
            end_child=self._preview,
            position=290,
            resize_start_child=False,
            shrink_start_child=False,
        )
        self._open = button("_Open", self._open_selected)
        self._copy = button("Restore as a _Copy", self._restore_copy)
        self._restore = button("_Restore", self._restore_in_place, "suggested-action")
        self.actions.pack_start(self._open)
        self.actions.pack_start(self._remark)
        self.actions.pack_end(self._restore)
        self.actions.pack_end(self._copy)

    def query(self, limit: int) -> Callable[[], Listing]:
        """What to run in the background."""
        raise NotImplementedError

    def describe(self, item: Past, listing: Listing) -> tuple[str, str]:
        """A row's two lines."""
        raise NotImplementedError

    def remark(self, listing: Listing) -> str:
        return ""

    def show_nothing(self) -> None:
        raise NotImplementedError

    def reload(self, select: int | None = None) -> None:
        self._wait("Searching history…")
        self._lister.run(
            self.query(self._limit),
            lambda listing: self._show(listing, select),
            lambda cause: self.stage.show_failure("Cannot Read the History", cause),
        )

    def _wait(self, doing: str) -> None:
        self._items = []
        self._remark.set_text("")
        while row := self._rows.get_row_at_index(0):
            self._rows.remove(row)
        self._follow_selection()
        self.stage.show_work(doing)

    def _show(self, listing: Listing, select: int | None) -> None:
        self._items = listing.items
        if not listing.items:
            return self.show_nothing()
        for item in listing.items:
            title, detail = self.describe(item, listing)
            lines = column(
                label(title), label(detail, "dim-label", "caption"), spacing=2
            )
            lines.set_margin_top(6)
            lines.set_margin_bottom(6)
            self._rows.append(lines)
        self._more.set_visible(listing.has_more)
        self._remark.set_text(self.remark(listing))
        self.stage.show_content(self._panes)
        if select is None:
            # People come here for the one before the present.
            select = int(listing.items[0].is_current)
        row = self._rows.get_row_at_index(min(select, len(listing.items) - 1))
        self._rows.select_row(row)
        if row:
            row.add_tick_callback(lambda *_: self._scroll_to(row))
            if not isinstance(self.get_focus(), Gtk.Text):
                row.grab_focus()

    def _scroll_to(self, row: Gtk.Widget) -> bool:
        """Returns whether to try again, since a new row has no place yet."""
        box = row.get_allocation()
        self._side.get_vadjustment().clamp_page(box.y, box.y + box.height)
        return not row.get_height()

    def _show_more(self) -> None:
        self._limit += _PAGE_ROWS
        self.reload(select=len(self._items))

    def _selected(self) -> Past | None:
        row = self._rows.get_selected_row()
        return self._items[row.get_index()] if row and self._items else None

    def _follow_selection(self) -> None:
        item = self._selected()
        self._open.set_sensitive(
            bool(item and item.is_whole and item.kind in ("file", "directory"))
        )
        self._copy.set_sensitive(bool(item and item.is_kept))
        self._restore.set_sensitive(bool(item and item.is_kept and not item.is_current))
        if item:
            self._preview.load(item)
        else:
            self._preview.clear()

    def _open_selected(self) -> None:
        if item := self._selected():
            background.run(
                lambda: _launch(item),
                lambda _: None,
                lambda cause: self._tell(f"Cannot open it: {cause}", stays=True),
            )

    def _restore_in_place(self) -> None:
        if item := self._selected():
            self._bring_back(lambda: (item.name, item.restore()), item.is_deleted)

    def _restore_copy(self) -> None:
        if item := self._selected():
            self._bring_back(item.restore_copy, keeps_place=True)

    def _bring_back(
        self, work: Callable[[], tuple[Path, bool]], keeps_place: bool
    ) -> None:
        row = self._rows.get_selected_row()
        index = row.get_index() if row else 0

        def done(outcome: tuple[Path, bool]) -> None:
            place, is_whole = outcome
            part = "" if is_whole else "what is kept of "
            self._report(f"restored {escaped(place)}")
            self._tell(f"Restored {part}“{escaped(place.name)}”")
            self.reload(select=index if keeps_place else 0)

        def failed(cause: str) -> None:
            self._tell(f"Cannot restore it: {cause}", stays=True)
            self.reload(select=index)

        self._lister.forget()
        self._wait("Restoring…")
        self.change(work, done, failed)

    def _tell(self, text: str, stays: bool = False) -> None:
        # A toast's own title would be taken as markup.
        line = label(text, wraps=True)
        line.set_max_width_chars(70)
        toast = Adw.Toast(custom_title=line, priority=Adw.ToastPriority.HIGH)
        toast.set_timeout(0 if stays else 5)
        self.toasts.add_toast(toast)


def _launch(item: Past) -> None:
    place = item.locate()
    is_folder = item.kind == "directory"
    kind = "inode/directory" if is_folder else content_type(item, item.read(4096))
    program = Gio.AppInfo.get_default_for_type(kind, False)
    if program is None:
        what = Gio.content_type_get_description(kind)
        raise OSError(errno.ENOENT, f"no application is installed for “{what}”")
    program.launch_uris([place.as_uri()], None)
