"""How large a data file may be. Each limit is far above real use and keeps reading within 1 GB."""

from .errors import DataError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_LINES = 2 * MAX_ROWS  # room for the headers and empty lines between the rows
MAX_COLUMNS = 1_000
MAX_VALUES = 20_000_000
MAX_LINE_LENGTH = 2_000_000  # an MDM header lists a whole sweep on one line
MAX_WORKBOOK_BYTES = 50_000_000  # unpacked
MAX_WORKBOOK_ELEMENTS = 1_000_000  # of XML; a cell takes two
MAX_STYLE_ELEMENTS = 200_000  # each costs ten times what a cell does
MAX_FILES = 10_000  # in a Touchstone folder; or parts of a workbook, MDIF blocks, test records


def check_limit(source: object, count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` when it is over `limit`."""
    if count > limit:
        raise DataError(f"{source}: over the limit of {limit:,} {what}")


def check_table(source: object, rows: int, columns: int) -> None:
    """Refuse a table that is too large, before memory is taken for it."""
    check_limit(source, rows, MAX_ROWS, "rows")
    check_limit(source, columns, MAX_COLUMNS, "columns")
    check_limit(source, rows * columns, MAX_VALUES, "values")
