"""Input files as people save them: the one place that finds, reads and decodes them."""

import codecs
import os
import re
import stat
import unicodedata
from pathlib import Path

from .errors import InputError, suggest, warn
from .limits import check_limit, limit

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
_BINARY_STARTS = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
}


def check_readable(path: PathLike) -> os.stat_result:
    """The status of a file that exists and is no folder; otherwise an InputError."""
    path = Path(path)
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        alike = [name for name in _entries(path.parent) if Path(name).suffix == path.suffix]
        hint = suggest(path.name, alike) if alike else ""
        remedy = hint if hint.startswith("Did") else "Check the name and the folder."
        raise InputError("no such file", remedy, str(path)) from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError("this is a folder, not a file", "Name a file in it.", str(path))
    return status


def _unreadable(path: PathLike, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    remedy = "Check its name and permissions, and close any program that has it locked."
    return InputError(f"the file cannot be read: {cause}", remedy, str(path))


def read_bytes(path: PathLike) -> bytes:
    """The content of an input file, within the limit on size."""
    status = check_readable(path)
    check_limit("file_bytes", status.st_size, str(path))
    try:
        with open(path, "rb") as file:
            if stat.S_ISREG(status.st_mode):
                return file.read()
            content = bytearray()  # a pipe has no size to check beforehand
            while len(content) <= limit("file_bytes") and (piece := file.read(1 << 20)):
                content += piece
    except OSError as error:
        raise _unreadable(path, error) from None
    check_limit("file_bytes", len(content), str(path))
    return bytes(content)


def read_text(path: PathLike) -> str:
    """The text of a file in any usual encoding, with "\\n" for every line end."""
    return decode(read_bytes(path), str(path))


def decode(content: bytes, place: str = "") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, or else a Windows code page.

    The code page is Windows-1252 unless the environment variable TIELINE_ENCODING names another.
    Accents are composed, no-break spaces become spaces, and a DOS end-of-file mark is dropped.
    """
    for start, kind in _BINARY_STARTS.items():
        if content.startswith(start):
            raise InputError(f"this is {kind}, not text", "Unpack it or save it as text.", place)
    wide = wide_encoding(content)
    try:
        text = content.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            cause = f"the {wide.upper()} text is damaged or cut short"
            raise InputError(cause, "Save or copy the file again.", place) from None
        text = _decode_code_page(content.removeprefix(codecs.BOM_UTF8), place)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is a binary file, not text", "Save it as plain text.", place)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " "))
    return text


def wide_encoding(content: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding that a mark or the pattern of zero bytes shows, if any."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(content: bytes, place: str) -> str:
    if chosen := os.environ.get("TIELINE_ENCODING"):
        try:
            return content.decode(chosen)
        except (LookupError, UnicodeError):
            cause = f"the file cannot be decoded as {chosen!r}"
            raise InputError(cause, "Correct TIELINE_ENCODING, or save as UTF-8.", place) from None
    # Western words seldom have four accented letters in a row; other alphabets always do.
    # A pair that is a letter in UTF-8 suggests such a file with a few damaged bytes.
    if b"\x00" not in content and re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", content):
        warn(
            f"{place} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as"
            " UTF-8 or name its code page, as in TIELINE_ENCODING=cp1251."
        )
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _entries(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (OSError, ValueError):
        return []


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def find_file(folder: PathLike, name: str) -> Path:
    """The file that `name` means when a file in `folder` cites it, as Windows would find it.

    Letter case does not matter and backslashes separate folders. Where nothing matches, the
    path comes back as written, so that reading it reports the missing file.
    """
    written = Path(folder) / name.strip().replace("\\", "/")
    if os.path.exists(written):
        return written
    found = Path()
    for part in written.parts:
        if not os.path.exists(found / part):
            matches = [entry for entry in _entries(found) if _folded(entry) == _folded(part)]
            if not matches:
                return written
            if len(matches) > 1:
                cause = f"{matches[0]} and {matches[1]} both match"
                raise InputError(cause, "Write the name in its exact case.", str(written))
            part = matches[0]
        found /= part
    return found
