"""Previous Versions."""

from collections.abc import Callable

from cameleon._names import escaped

from . import wording
from .browser import Browser
from .dialog import Report
from .listing import Listing, versions
from .past import Past


class VersionsDialog(Browser):
    def __init__(self, path: str, report: Report) -> None:
        super().__init__("Previous Versions", wording.name(path), report)
        self._path = path
        self.reload()

    def query(self, limit: int) -> Callable[[], Listing]:
        return lambda: versions(self._path, limit)

    def describe(self, item: Past, listing: Listing) -> tuple[str, str]:
        details = [wording.size(item.size)]
        if item.is_current:
            details.append("current version")
        elif item.former_name.name != item.name.name:
            details.append(f"as {escaped(item.former_name.name)}")
        return wording.moment(item.time), " · ".join(details)

    def remark(self, listing: Listing) -> str:
        if not listing.keeps_history:
            return "History is off here: Restore discards the current version."
        if listing.whole_since:
            since = wording.moment(listing.whole_since)
            return f"Some versions are no longer kept. Complete from: {since}"
        if len(listing.items) == 1 and listing.items[0].is_current:
            return "History has no earlier version."
        return "Restoring loses no version."

    def show_nothing(self) -> None:
        detail = "History has no version of this file."
        self.stage.show_notice("document-open-recent-symbolic", "No Versions", detail)
