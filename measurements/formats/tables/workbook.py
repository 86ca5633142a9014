"""An Excel workbook's sheets as lines of text, for the table reader."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ... import size_limits
from ...errors import DataError
from ...size_limits import check_limit, check_table

Sheet = tuple[str, Iterable[Sequence[object]]]  # its name and its rows

# A compound document, and the bare records of Excel 2, 3 and 4, which some instruments still write.
_XLS_STARTS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
_PLAIN = str.maketrans('\t\r\n\u00a0\u2212"', "    -'")


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)[:200].translate(_PLAIN)


def _lines(rows: Iterable[Sequence[object]], room: int, path: Path) -> list[str]:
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


def _xlsx_sheets(raw: bytes, path: Path) -> Iterator[Sheet]:
    import openpyxl

    content = io.BytesIO(raw)
    _check_unpacked(content, path)
    book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        yield sheet.title, sheet.iter_rows(values_only=True)


def _check_short_streams(raw: bytes) -> None:
    """Refuse a chain of short sectors that runs in a circle, which xlrd would follow for ever."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(raw, logfile=io.StringIO())
    smallest_long = int.from_bytes(raw[56:60], "little", signed=True)
    for node in document.dirlist:
        if node.name.lower() in ("workbook", "book") and node.tot_size < smallest_long:
            sector, seen = node.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors run in a circle")
                seen.add(sector)
                sector = document.SSAT[sector]


def _xls_sheets(raw: bytes, path: Path) -> Iterator[Sheet]:
    import xlrd

    check_limit(path, len(raw), size_limits.MAX_WORKBOOK_BYTES, "bytes")
    if raw.startswith(_XLS_STARTS[0]):
        _check_short_streams(raw)
    # It logs a harmless flaw that every file from a Keithley 4200 has.
    book = xlrd.open_workbook(
        file_contents=raw, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )
    for index in range(book.nsheets):
        sheet = book.sheet_by_index(index)
        # An error's value is its code, which would pass for a reading.
        rows = (
            ["#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value for cell in row]
            for row in sheet.get_rows()
        )
        yield sheet.name, rows
        book.unload_sheet(index)


def is_xls(raw: bytes) -> bool:
    """Tell whether a file starts as the workbooks of Excel 2003 and before do."""
    return raw.startswith(_XLS_STARTS)


def read_sheets(raw: bytes, path: Path) -> dict[str, list[str]]:
    """Return each sheet of an .xls or .xlsx file, with tabs between its cells."""
    sheets, room, rows = {}, size_limits.MAX_WORKBOOK_BYTES, 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other features
            found = (_xls_sheets if is_xls(raw) else _xlsx_sheets)(raw, path)
            for number, (name, cells) in enumerate(found, 1):
                check_limit(path, number, size_limits.MAX_COLUMNS, "sheets")
                lines = sheets[name or f"Sheet{number}"] = _lines(cells, room, path)
                room, rows = room - sum(map(len, lines)), rows + len(lines)
                check_limit(path, rows, size_limits.MAX_ROWS, "rows")
    except DataError:
        raise
    except Exception as error:  # the errors of zip, XML, openpyxl and xlrd have no common base
        raise DataError(
            f"{path}: damaged, truncated or not an Excel file: {error!s:.200}"
        ) from None
    return sheets
