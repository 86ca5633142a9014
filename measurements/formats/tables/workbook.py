"""An Excel workbook's sheets as lines of text, for the table reader."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from ... import size_limits
from ...errors import DataError
from ...size_limits import check_limit, check_table
from ...text import read_bytes
from ..column_names import ColumnMap, is_known
from .layout import find_layout

_PLAIN = str.maketrans('\t\r\n\u00a0\u2212"', "    -'")


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)[:200].translate(_PLAIN)


def _lines(rows: Iterable[tuple[object, ...]], room: int, path: Path) -> list[str]:
    """Return a sheet's rows, all of one width, if they fit in `room` characters."""
    lines, width = [], 0
    for row in rows:
        width = max(width, len(row))
        check_table(path, len(lines) + 1, width)
        lines.append("\t".join(map(_text, row)))
        room -= len(lines[-1])  # one shared text can stand in any number of cells
        if room < 0:
            raise DataError(
                f"{path}: over the limit of {size_limits.MAX_WORKBOOK_BYTES:,} characters"
            )
    return [line + "\t" * (width - 1 - line.count("\t")) for line in lines] + [""]


def _check_unpacked(content: io.BytesIO, path: Path) -> None:
    with zipfile.ZipFile(content) as archive:
        check_limit(path, len(archive.infolist()), size_limits.MAX_FILES, "parts")
        size = sum(member.file_size for member in archive.infolist())
        check_limit(path, size, size_limits.MAX_WORKBOOK_BYTES, "bytes when unpacked")
        total = 0
        for member in archive.infolist():
            with archive.open(member) as file:
                xml = file.read(member.file_size)
            if b"<!ENTITY" in xml.replace(b"\0", b""):
                raise DataError(f"{path}: defines XML entities, which no spreadsheet does")
            elements = xml.count(b"<") - xml.count(b"</")
            total += elements
            check_limit(path, total, size_limits.MAX_WORKBOOK_ELEMENTS, "XML elements (two a cell)")
            if member.filename == "xl/styles.xml":
                check_limit(path, elements, size_limits.MAX_STYLE_ELEMENTS, "style elements")


def _sheets(path: Path) -> dict[str, list[str]]:
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    _check_unpacked(content, path)
    book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    check_limit(path, len(book.worksheets), size_limits.MAX_COLUMNS, "sheets")
    sheets, room, rows = {}, size_limits.MAX_WORKBOOK_BYTES, 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        lines = sheets[sheet.title] = _lines(sheet.iter_rows(values_only=True), room, path)
        room, rows = room - sum(map(len, lines)), rows + len(lines)
        check_limit(path, rows, size_limits.MAX_ROWS, "rows")
    return sheets


def workbook_lines(path: Path, column_map: ColumnMap) -> list[str]:
    """Return the one sheet that holds a measurement, with tabs between its cells."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other features
            sheets = _sheets(path)
    except DataError:
        raise
    except Exception as error:  # zip, XML and openpyxl's own errors have no common base
        raise DataError(f"{path}: damaged, truncated or not an xlsx file: {error!s:.200}") from None
    layouts = {name: find_layout(lines, column_map) for name, lines in sheets.items()}
    tables = {name: layout.headings for name, layout in layouts.items() if layout}
    measured = [
        name
        for name, headings in tables.items()
        if sum(is_known(heading) or heading in column_map for heading in headings) >= 2
    ]
    if len(measured) > 1:
        raise DataError(
            f"{path}: the sheets {', '.join(map(repr, measured))} each hold a measurement. "
            "Save each as a file of its own."
        )
    return next((sheets[name] for name in (*measured, *tables)), [""])
