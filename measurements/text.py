"""Text in and out of data files: decoding it, and keeping a user's words from being run."""

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Sequence
from pathlib import Path

from .errors import DataError
from .size_limits import MAX_BYTES, MAX_LINE_LENGTH, MAX_LINES, check_limit

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FORMULA_STARTS = ("=", "+", "-", "@")
_GZIP = b"\x1f\x8b"
_BINARY = {  # by their first bytes
    b"PK\x03\x04": "a zip archive. Unpack it, or name it .xlsx if it is a workbook",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"Rar!\x1a": "a RAR archive. Unpack it",
    b"BZh91AY": "compressed with bzip2. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"MATLAB ": "a binary MATLAB file. Save its table as CSV",
    b"\x89HDF": "a binary HDF5 file. Save its table as CSV",
}


def spreadsheet_safe(cell: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text: a would-be formula gets a leading ``'``.

    Plain numbers are left alone. Quoting is still the CSV writer's job.
    """
    if re.fullmatch(NUMBER, cell):
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_STARTS)
    # A spreadsheet set to semicolons starts a new cell inside ours.
    return ("'" if risky else "") + re.sub(r'([;\t\r\n][ "]*)(?=[-=+@])', r"\1'", cell)


def read_bytes(path: Path) -> bytes:
    """Return an ordinary file's content within the size limit, unpacked if gzip packed it."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise DataError(f"{path}: not a file")
        check_limit(path, status.st_size, MAX_BYTES, "bytes")
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None
    return _unpack(raw, path) if raw.startswith(_GZIP) else raw


def _unpack(packed: bytes, path: Path) -> bytes:
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: a damaged or truncated gzip file: {error}") from None
    check_limit(path, len(raw), MAX_BYTES, "bytes when unpacked")
    return raw


def _refuse_binary(raw: bytes, path: Path) -> None:
    for start, kind in _BINARY.items():
        if raw.startswith(start) and b"\0" in raw[:1000]:
            raise DataError(f"{path}: not a text file: it is {kind}.")
    top = raw[:100_000].replace(b"\0", b"")  # LTspice writes this part as UTF-16
    if top.startswith(b"Title:") and b"\nBinary:" in top:
        raise DataError(
            f"{path}: not a text file: it is a simulator's binary raw file. Export it as text: "
            "with 'set filetype=ascii' in ngspice, or 'Export data as text' in LTspice."
        )


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = raw[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:  # mostly ASCII, at two bytes a character
            return encoding
    return "utf-8-sig"


def _decode(raw: bytes, source: object) -> str:
    encoding = _encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise DataError(
                f"{source}: byte {error.start} is not {encoding} text; the file is damaged "
                "or truncated"
            ) from None
    # Numbers, and the micro and degree signs, are the same bytes in the Windows code pages.
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_lines(path: Path) -> list[str]:
    """Return a text file's lines, however it was saved. After a last line end comes ``""``."""
    return split_lines(as_text(read_bytes(path), path), path)


def as_text(raw: bytes, path: Path) -> str:
    """Return the content of a text file, with plain line ends, spaces and minus signs."""
    _refuse_binary(raw, path)
    text = _decode(raw, path).removesuffix("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise DataError(f"{path}: not a text file: it is binary, or it is damaged")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.replace("\u2212", "-").replace("\u00a0", " ").replace("\ufeff", "")
    if not text or text.isspace():
        raise DataError(f"{path}: the file is empty")
    return text


def split_lines(text: str, path: object) -> list[str]:
    """Return the lines of a text, if they are within the limits."""
    lines = text.split("\n", MAX_LINES)
    check_limit(path, len(lines), MAX_LINES, "lines")
    check_limit(path, max(map(len, lines)), MAX_LINE_LENGTH, "characters in a line")
    return lines


def ends_inside_a_number(lines: Sequence[str]) -> bool:
    """Tell whether the last line has no line end and stops in a way that no line above it does."""

    def ending(line: str) -> str:
        last = re.split(r"[\s,;]", line.rstrip()[-40:])[-1]
        return re.sub(r"[0-9]", "0", last).lstrip("+-")

    if not lines[-1][-1:].strip():
        return False
    return ending(lines[-1]) not in map(ending, lines[-1000:-1])


def cut_short(source: str, lines: Sequence[str]) -> DataError:
    """Return the error for a file that may have lost the end of its last number."""
    return DataError(
        f"{source}:{len(lines)}: truncated: the last row has no line end. If it is whole, add one."
    )
