"""The encoding of a text file."""

import codecs
import re

from app.imports.files.sheet import unreadable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether some of it had to be taken for Windows-1252."""
    assumed = False
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise unreadable("The text breaks off in mid-character. Save the file again.") from None
        # Byte by byte, because files pasted together mix the two encodings.
        text = content.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_1252)
        assumed = True
    if len(_CONTROL.findall(text[:2000])) > 2:
        raise unreadable("This is not a table or FHIR. Export the data as CSV or xlsx.")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", " ").rstrip("\x1a"), assumed


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start[1::2].count(0) > len(start) / 3:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 3 else None
