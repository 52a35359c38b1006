"""Text as people and spreadsheets save it, and tables of numbers in it."""
# ruff: noqa: F401

from gpumva.io.text.lines import (
    MOST_TABLE_BYTES,
    delimiter_of,
    file_size,
    listed,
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
