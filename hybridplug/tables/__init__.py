"""The one reader of text tables, as people and spreadsheets really save them.

`read_table` gives cells that know their row and column; `read_numbers` gives an array. Whatever
cannot be read, or can be read in two ways, is an `InputError` that says where.
"""

from hybridplug.tables._decoding import code_page, read_text
from hybridplug.tables._numeric import Numbers, numbers_in, read_named_columns, read_numbers
from hybridplug.tables._spelling import readings
from hybridplug.tables._table import Cell, Row, Table, marks_in, place, read_table

__all__ = [
    "Cell",
    "Numbers",
    "Row",
    "Table",
    "code_page",
    "marks_in",
    "numbers_in",
    "place",
    "read_named_columns",
    "read_numbers",
    "read_table",
    "read_text",
    "readings",
]
