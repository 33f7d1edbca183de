"""Text in files that do not declare an encoding."""

import codecs
import re
from pathlib import Path

from bcimod.errors import Error, warn

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# What other code pages, and UTF-8 with a stray byte, turn into when read as Windows-1252.
_FOREIGN = re.compile("[^\0-\x7f]{3}|Ã[^\0-\x7f]")


def decode_label(raw: bytes) -> str:
    """A name or a unit: UTF-8 where it is valid, else the Western code page of Windows."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    """A text file as any editor or spreadsheet saves it, with "\\n" ending each line."""
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Error(f"{path.name} is a workbook or an archive, not text: save it as CSV")
    if encoding := _wide_or_marked(raw):
        try:
            # Not final, so a character that was cut in two at the end is left out.
            text = codecs.getincrementaldecoder(encoding)().decode(raw)
        except UnicodeDecodeError as error:
            raise Error(f"byte {error.start} of {path.name} is not {encoding.upper()}") from error
    else:
        text = decode_label(raw)
        is_legacy = len(text) == len(raw) and not raw.isascii()
        if "\ufffd" in text or (is_legacy and _FOREIGN.search(text)):
            warn(f"{path}: some letters are unreadable; save it as UTF-8")
    # A crash leaves NULs at the end, and some DOS tools a Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_or_marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None
