"""Parquet files, through the optional pyarrow."""

import numpy as np

from .._errors import CommandError, check_bytes, check_cells
from .._text import quoted
from .grid import Grid, blank_text


def read_parquet(data: bytes, notes: list[str]) -> Grid:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise CommandError(
            'Reading Parquet needs pyarrow. Install it with: pip install "lolars[parquet]"'
        ) from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_cells(about.num_rows, about.num_columns, "The file")
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
        table = file.read()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise CommandError(f"The Parquet file is damaged ({error}).") from None

    text = blank_text(table.num_rows + 1, table.num_columns)
    stored = np.full(text.shape, np.nan, order="F")
    for index, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        kind = column.type
        if pa.types.is_nested(kind):
            notes.append(f"Skipped {quoted(name)}, whose cells hold lists or records.")
            continue
        text[0, index] = name
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind):
            values = column.cast(pa.float64(), safe=False).to_numpy()
            # Longer integers are identifiers, which rounding would merge.
            if not (pa.types.is_integer(kind) and (np.abs(values) >= 2.0**53).any()):
                stored[1:, index] = values
                continue
        text[1:, index] = ["" if cell is None else str(cell) for cell in column.to_pylist()]
    return Grid(text, stored, tidy=True)
