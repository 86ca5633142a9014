"""An Excel workbook's sheets as lines of text, for the table reader."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from .errors import DataError
from .layout import find_layout
from .limits import MAX_COLUMNS, MAX_WORKBOOK_BYTES, check_limit, check_table
from .names import ColumnMap, is_known
from .text import read_bytes

_PLAIN = str.maketrans('\t\r\n\u00a0\u2212"', "    -'")


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)[:200].translate(_PLAIN)


def _lines(rows: Iterable[tuple[object, ...]], path: Path) -> list[str]:
    lines, width, size = [], 0, 0
    for row in rows:
        width = max(width, len(row))
        check_table(path, len(lines) + 1, width)
        lines.append([_text(cell) for cell in row])
        size += sum(map(len, lines[-1]))  # one shared text can stand in any number of cells
        check_limit(path, size, MAX_WORKBOOK_BYTES, "bytes when unpacked")
    return ["\t".join(cells + [""] * (width - len(cells))) for cells in lines] + [""]


def _sheets(path: Path) -> dict[str, list[str]]:
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    with zipfile.ZipFile(content) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(path, size, MAX_WORKBOOK_BYTES, "bytes when unpacked")
    book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    check_limit(path, len(book.worksheets), MAX_COLUMNS, "sheets")
    sheets, rows = {}, 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        sheets[sheet.title] = _lines(sheet.iter_rows(values_only=True), path)
        rows += len(sheets[sheet.title])
        check_table(path, rows, 1)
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
