"""Files as people save them, read into a table.

    bytes (source) -> cells (delimited, quick, arff, workbook, parquet) -> rows (layout) -> Table

Whatever is skipped or guessed on the way becomes a sentence in `Table.notes`.
"""

from .grid import ReadOptions
from .source import read_bytes, read_table
from .table import Table

__all__ = ["ReadOptions", "Table", "read_bytes", "read_table"]
