"""Bytes to text, whichever way the file was saved."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from wdn_opt.errors import InputError, suggestion

MAX_FILE_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
LEGACY_ENCODINGS = ("cp1252", "latin-1")
LEGACY_NOTE = "not UTF-8, so assumed the Western European code page"


class Text(NamedTuple):
    content: str  # with "\n" line ends
    encoding: str
    newline: str


def read_bytes(path: Path) -> bytes:
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file. {_nearest_file(path)}")
        if not path.is_file():
            raise InputError(f"{path}: a folder or a device, not a file. Name a file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB. "
                "Check that it is the right file, or reduce the model."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its access.") from None


def read_text(path: Path) -> Text:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, name: str) -> Text:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: this is a workbook or archive. Save it as CSV or plain text.")
    for encoding in _candidate_encodings(data):
        try:
            # DOS and fixed-block editors pad the end with Ctrl-Z or NUL.
            content = data.decode(encoding).lstrip("\ufeff").rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        newline = "\r\n" if "\r\n" in content else "\n"
        return Text(re.sub(r"\r+\n|\r", "\n", content), encoding, newline)
    raise InputError(f"{name}: the text is damaged or cut short. Save it again as UTF-8.")


def _candidate_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:400].rstrip(b"\0")
    if head.count(0) > len(head) / 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", *LEGACY_ENCODINGS)


def _nearest_file(path: Path) -> str:
    alike = sorted(other.name for other in path.parent.glob("*") if other.suffix == path.suffix)
    return suggestion(path.name, alike) if alike else "Check the path."
