"""Points in a vault's history, and the times in replies."""

from datetime import datetime, timedelta, timezone

from ._reports import Snapshot, Version

Point = int | str | datetime | Snapshot | Version


def spell_point(point: Point | None) -> int | str | None:
    match point:
        case Snapshot() | Version():
            return point.rev
        case datetime():
            # Without a zone it is in this process's, which need not be the server's.
            return point.astimezone(timezone.utc).isoformat()
        case int() | str() | None if not isinstance(point, bool):
            return point
    raise TypeError(f"{point!r} is no revision, snapshot, version or time")


def read_time(text: str) -> datetime:
    """Rounds up to the microsecond, so that as a point it includes its own change."""
    seconds, _, fraction = text.removesuffix("Z").partition(".")
    microseconds = -(-int(fraction.ljust(9, "0")) // 1000)
    try:
        time = datetime.fromisoformat(seconds) + timedelta(microseconds=microseconds)
    except (ValueError, OverflowError):
        # A file's modification time can be set to anything.
        time = datetime(1970, 1, 1)
    return time.replace(tzinfo=timezone.utc)
