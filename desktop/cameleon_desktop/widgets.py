"""Small parts of the dialogs. None takes markup, so a name stays text."""

from collections.abc import Callable

from gi.repository import GLib, Gtk, Pango

_PATIENCE_SECONDS = 3


def label(text: str = "", *styles: str, wraps: bool = False) -> Gtk.Label:
    made = Gtk.Label(label=text, xalign=0, css_classes=list(styles))
    if wraps:
        made.set_wrap(True)
        made.set_wrap_mode(Pango.WrapMode.WORD_CHAR)
    else:
        made.set_ellipsize(Pango.EllipsizeMode.MIDDLE)
    return made


def button(text: str, clicked: Callable[[], None], *styles: str) -> Gtk.Button:
    made = Gtk.Button.new_with_mnemonic(text)
    for style in styles:
        made.add_css_class(style)
    made.connect("clicked", lambda _: clicked())
    return made


def column(*children: Gtk.Widget, spacing: int = 0, margin: int = 0) -> Gtk.Box:
    box = Gtk.Box(orientation=Gtk.Orientation.VERTICAL, spacing=spacing)
    for child in children:
        box.append(child)
    set_margins(box, margin)
    return box


def set_margins(widget: Gtk.Widget, margin: int) -> None:
    for side in "top", "bottom", "start", "end":
        widget.set_property(f"margin-{side}", margin)


def text_view() -> Gtk.TextView:
    view = Gtk.TextView(editable=False, cursor_visible=False)
    view.set_wrap_mode(Gtk.WrapMode.WORD_CHAR)
    for side in "top", "bottom", "left", "right":
        view.set_property(f"{side}-margin", 14)
    return view


def scrolled(child: Gtk.Widget) -> Gtk.ScrolledWindow:
    return Gtk.ScrolledWindow(
        child=child, hscrollbar_policy=Gtk.PolicyType.NEVER, vexpand=True
    )


class Stage(Gtk.Stack):
    """Shows one thing at a time: some content, a notice, or that work goes on."""

    def __init__(self) -> None:
        super().__init__(hexpand=True, vexpand=True)
        self._waiting: Gtk.Widget | None = None

    def show_content(self, content: Gtk.Widget) -> None:
        former, self._waiting = self.get_first_child(), None
        if former is not content:
            if former:
                self.remove(former)
            self.add_child(content)

    def show_notice(self, icon: str, title: str, detail: str = "") -> None:
        image = Gtk.Image(icon_name=icon, pixel_size=64, css_classes=["dim-label"])
        self._show_centred(image, label(title, "title-2"), label(detail, wraps=True))

    def show_failure(self, title: str, cause: str) -> None:
        self.show_notice("dialog-warning-symbolic", title, cause)

    def show_work(self, doing: str) -> None:
        spinner = Gtk.Spinner(spinning=True, width_request=32, height_request=32)
        remark = label("", "dim-label", wraps=True)
        self._show_centred(spinner, label(doing), remark)
        self._waiting = spinner

        def grow_impatient() -> None:
            if self._waiting is spinner:
                remark.set_text("The vault is slow to answer.")

        GLib.timeout_add_seconds(_PATIENCE_SECONDS, grow_impatient)

    def _show_centred(self, top: Gtk.Widget, *lines: Gtk.Label) -> None:
        for line in lines:
            line.set_xalign(0.5)
            line.set_justify(Gtk.Justification.CENTER)
        box = column(top, *lines, spacing=12, margin=24)
        box.set_valign(Gtk.Align.CENTER)
        self.show_content(scrolled(box))
