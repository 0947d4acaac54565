"""The encoding of a text file."""

import codecs
import re
from typing import get_args

from app.imports.files.sheet import unreadable
from app.imports.options import Encoding

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
_OTHER_ALPHABET = re.compile(rb"[\x80-\xff]{4}[^\r\n]{0,26}")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def decode(content: bytes, code_page: Encoding | None = None) -> tuple[str, bool]:
    """The text, and whether some of it had to be taken for Windows-1252."""
    assumed = False
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise unreadable("The text breaks off in mid-character. Save the file again.") from None
        if code_page in (None, "cp1252"):
            # Byte by byte, because files pasted together mix the two encodings.
            text = content.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = content.decode(str(code_page), "replace")
        assumed = code_page is None
    if len(_CONTROL.findall(text[:2000])) > 2:
        raise unreadable("This is not a table or FHIR. Export the data as CSV or xlsx.")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", " ").rstrip("\x1a"), assumed


def other_readings(content: bytes) -> dict[Encoding, str]:
    """A few words in each code page, if the text looks like no language of Windows-1252."""
    if not (word := _OTHER_ALPHABET.search(content)):
        return {}
    return {page: word[0].decode(page, "replace") for page in get_args(Encoding)}


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start[1::2].count(0) > len(start) / 3:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 3 else None
