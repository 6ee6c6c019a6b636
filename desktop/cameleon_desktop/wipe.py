"""Wipe: list what goes, ask, destroy, and say what stays."""

from collections.abc import Iterable

from gi.repository import Gtk, Pango

import cameleon
from cameleon import WipeReport
from cameleon._names import escaped

from . import background, wording
from .dialog import Dialog, Report
from .widgets import button, column, label, scrolled, text_view

_MAX_LISTED = 10_000
_STAYS = "These stay, and may hold the same content"
_BEYOND = "Copies outside the vault, such as backups and thumbnails, stay."


class WipeDialog(Dialog):
    def __init__(self, paths: list[str], report: Report) -> None:
        subject = (
            wording.count(len(paths), "item") if paths[1:] else wording.name(paths[0])
        )
        super().__init__("Wipe", subject, 600, 460)
        self._paths, self._report = paths, report
        self._shown: WipeReport | None = None
        self._close = button("_Cancel", self.close)
        # It has no key of its own: one stray press must not destroy anything.
        self._go = button("Wipe", self._wipe, "destructive-action")
        self._go.set_sensitive(False)
        self.actions.pack_end(self._go)
        self.actions.pack_end(self._close)
        self.stage.show_work("Searching history…")
        background.run(self._plan, self._ask, self._fail)

    def _plan(self) -> WipeReport:
        return cameleon.wipe(*self._paths, dry_run=True)

    def _ask(self, plan: WipeReport) -> None:
        news = (
            "Nothing was wiped, because the list has changed. " if self._shown else ""
        )
        self._shown = plan
        goes = f"These go ({len(plan.paths):,})"
        if len(plan.paths) >= _MAX_LISTED:
            goes = f"These go, and more: {plan.files:,} in all, with past ones"
        self._show(
            "Destroy Permanently?",
            f"{news}A wipe destroys files with all their versions, also in snapshots. "
            f"It cannot be undone. {_BEYOND}"
            + (" So does what the list names at its end." if plan.stays else ""),
            {
                goes: map(escaped, plan.paths),
                _STAYS: map(escaped, plan.stays),
                "Warnings": plan.warnings,
            },
        )
        self._go.set_sensitive(True)

    def _wipe(self) -> None:
        def wipe_if_as_shown() -> tuple[WipeReport, bool]:
            # The dialog may have stood open for hours.
            plan = self._plan()
            if not self._shown or _goes_beyond(plan, self._shown):
                return plan, False
            return cameleon.wipe(*self._paths), True

        self._go.set_sensitive(False)
        self.stage.show_work("Wiping…")
        self.change(wipe_if_as_shown, lambda it: self._done(*it), self._fail)

    def _done(self, report: WipeReport, is_wiped: bool) -> None:
        if not is_wiped:
            return self._ask(report)
        self._report(f"wiped {wording.count(len(self._paths), 'path')}")
        self._end()
        detail = "Destroyed with all past versions."
        if report.stays or report.warnings:
            stays = map(escaped, report.stays)
            self._show("Wiped", detail, {_STAYS: stays, "Warnings": report.warnings})
        else:
            self.stage.show_notice("emblem-ok-symbolic", "Wiped", detail)

    def _fail(self, cause: str) -> None:
        self._end()
        self.stage.show_failure("Cannot Wipe", cause)

    def _end(self) -> None:
        self._go.set_visible(False)
        self._close.set_label("_Close")
        self._close.grab_focus()

    def _show(self, title: str, detail: str, lists: dict[str, Iterable[str]]) -> None:
        view = text_view()
        view.set_pixels_below_lines(3)
        text = view.get_buffer()
        bold = Gtk.TextTag(weight=Pango.Weight.BOLD)
        text.get_tag_table().add(bold)
        for heading, lines in lists.items():
            if joined := "\n".join(lines):
                start = text.get_char_count()
                text.insert(text.get_end_iter(), "\n\n" * bool(start) + heading)
                text.apply_tag(
                    bold, text.get_iter_at_offset(start), text.get_end_iter()
                )
                text.insert(text.get_end_iter(), f"\n{joined}")
        parts = label(title, "title-2"), label(detail, wraps=True)
        frame = Gtk.Frame(child=scrolled(view))
        self.stage.show_content(column(*parts, frame, spacing=12, margin=20))
        self._close.grab_focus()


def _goes_beyond(plan: WipeReport, shown: WipeReport) -> bool:
    return plan.files > shown.files or not set(plan.paths) <= set(shown.paths)
