"""Text as people and spreadsheets save it, and tables of numbers in it."""

from gpumva.io.text.lines import (
    MOST_TABLE_BYTES,
    delimiter_of,
    file_size,
    open_text,
    read_text,
    split,
    text_lines,
    uncommented,
)
from gpumva.io.text.numbers import Numbers
from gpumva.io.text.tables import (
    Cells,
    MissingColumns,
    Table,
    check_widths,
    find_table,
    headings,
    read_table,
    rows_under,
)

__all__ = [
    "MOST_TABLE_BYTES",
    "Cells",
    "MissingColumns",
    "Numbers",
    "Table",
    "check_widths",
    "delimiter_of",
    "file_size",
    "find_table",
    "headings",
    "open_text",
    "read_table",
    "read_text",
    "rows_under",
    "split",
    "text_lines",
    "uncommented",
]
