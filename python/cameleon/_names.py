"""Paths as callers give them, as the conduit spells them, and as people read them."""

import os
import unicodedata
from pathlib import PurePath

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Spelling = str | dict[str, str]

_ESCAPES = {"\\": r"\\", "\n": r"\n", "\r": r"\r", "\t": r"\t"}


def spell(path: PurePath) -> Spelling:
    raw = os.fsencode(path)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return {"hex": raw.hex()}


def read_name(name: Spelling) -> str:
    return os.fsdecode(
        name.encode() if isinstance(name, str) else bytes.fromhex(name["hex"])
    )


def escaped(path: AnyPath) -> str:
    """One line of valid text, in which no two names look the same."""
    return "".join(map(_escape, os.fsencode(path).decode(errors="surrogateescape")))


def _escape(character: str) -> str:
    code = ord(character)
    if character in _ESCAPES:
        return _ESCAPES[character]
    if code < 0x20 or code == 0x7F or 0xDC80 <= code <= 0xDCFF:
        return f"\\x{code & 0xFF:02x}"
    reorders_text = 0x2028 <= code <= 0x202E or 0x2066 <= code <= 0x2069
    if reorders_text or unicodedata.category(character) == "Cc":
        return f"\\u{{{code:x}}}"
    return character
