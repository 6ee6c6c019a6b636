"""Names, times and sizes as a dialog shows them."""

import os
from datetime import datetime

from gi.repository import GLib

from cameleon._names import escaped


def name(path: str) -> str:
    """The last name of a path. It asks no filesystem."""
    try:
        path = os.path.abspath(path)
    except OSError:
        # The working directory has been deleted.
        pass
    return escaped(os.path.basename(path) or path)


def moment(time: datetime) -> str:
    local = time.astimezone()
    match (datetime.now().date() - local.date()).days:
        case 0:
            day = "Today"
        case 1:
            day = "Yesterday"
        case _:
            day = f"{local:%-d %b %Y}"
    return f"{day}, {local:%H:%M:%S}"


def size(length: int) -> str:
    return GLib.format_size(length)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
