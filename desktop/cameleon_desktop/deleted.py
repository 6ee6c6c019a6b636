"""Deleted Files."""

from collections.abc import Callable

from gi.repository import Gtk

from cameleon._names import escaped

from . import wording
from .browser import Browser
from .dialog import Report
from .listing import Listing, deleted
from .past import Past


class DeletedDialog(Browser):
    def __init__(self, path: str, report: Report) -> None:
        super().__init__("Deleted Files", wording.name(path), report)
        self._path = path
        self._search = Gtk.SearchEntry(placeholder_text="Name or *.jpg")
        self._search.connect("search-changed", lambda _: self.reload())
        self.add_key("<Control>f", self._search.grab_focus)
        self.header.pack_start(self._search)
        self.reload()

    def query(self, limit: int) -> Callable[[], Listing]:
        search = self._search.get_text()
        return lambda: deleted(self._path, search, limit)

    def describe(self, item: Past, listing: Listing) -> tuple[str, str]:
        is_beneath = listing.top in item.name.parents
        name = item.name.relative_to(listing.top) if is_beneath else item.name.name
        if item.is_whole and item.is_trashed:
            state = "moved to the trash"
        elif item.is_whole:
            state = wording.size(item.size)
        else:
            state = "partly kept" if item.is_kept else "no longer kept"
        ending = "/" if item.kind == "directory" else ""
        return escaped(name) + ending, f"{wording.moment(item.time)} · {state}"

    def remark(self, listing: Listing) -> str:
        has_folders = any(
            item.kind == "directory" and not item.is_trashed for item in listing.items
        )
        return "A search also looks inside deleted folders." if has_folders else ""

    def show_nothing(self) -> None:
        if self._search.get_text():
            detail = "No deleted file in this folder has such a name."
            self.stage.show_notice("system-search-symbolic", "Nothing Found", detail)
        else:
            detail = "History has nothing that was deleted in this folder."
            self.stage.show_notice("user-trash-symbolic", "No Deleted Files", detail)
