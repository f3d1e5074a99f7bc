"""Parquet files, through the optional pyarrow."""

import json
from decimal import Decimal
from typing import Any

import numpy as np

from .._errors import MAX_BYTES, CommandError, check_bytes, check_cells
from .._text import quoted
from .grid import CellGrid, Declared, blank_text

_BATCH_ROWS = (16, 65_536)


def read_parquet(data: bytes, notes: list[str]) -> CellGrid:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise CommandError(
            'Reading Parquet needs pyarrow. Install it with: pip install "lolars[parquet]"'
        ) from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows, file.metadata.num_columns, "The file")
        fields = list(file.schema_arrow)
        flat = [at for at, each in enumerate(fields) if not pa.types.is_nested(_plain(each.type))]
        columns = _decode(file, fields, flat)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise CommandError(f"The Parquet file is damaged ({error}).") from None

    text = blank_text(file.metadata.num_rows + 1, len(fields))
    stored = np.full(text.shape, np.nan, order="F")
    bits = np.full(len(fields), 64, dtype=np.uint8)
    declared: dict[int, Declared] = {}
    for index, field in enumerate(fields):
        if index not in columns:
            notes.append(f"Skipped {quoted(field.name)}, whose cells hold lists or records.")
            continue
        text[0, index] = field.name
        column = columns.pop(index)
        if frequency := _period_frequency(field):
            text[1:, index], declared[index] = _periods(column, frequency), "dates"
        elif (values := _numbers(column)) is not None:
            stored[1:, index] = values
            if pa.types.is_floating(column.type):
                bits[index] = column.type.bit_width
        else:
            text[1:, index] = _labels(column)
            if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
                declared[index] = "dates"
    widths = np.broadcast_to(bits, text.shape) if (bits < 64).any() else None
    return CellGrid(text, stored, widths, tidy=True, declared=declared)


def _plain(kind: Any) -> Any:
    """The type of the values themselves, under an extension or a dictionary."""
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _decode(file: Any, fields: list[Any], wanted: list[int]) -> dict[int, Any]:
    """Columns in their plain types, read in batches that stop at the limit on size.

    The sizes in a file's footer are those of the encoded values, and one long string repeated a
    million times is short there.
    """
    import pyarrow as pa

    groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
    # No value is longer than the encoded group that holds it.
    longest_row = max([1, *(group.total_byte_size for group in groups)])
    batch_rows = int(np.clip(MAX_BYTES // longest_row, *_BATCH_ROWS))
    varying = {file.schema.column(at).physical_type for at in range(len(file.schema))}
    if varying.isdisjoint({"BYTE_ARRAY", "FIXED_LEN_BYTE_ARRAY"}):
        batch_rows = _BATCH_ROWS[1]
    names = None if len(wanted) == len(fields) else [fields[at].name for at in wanted]

    chunks: dict[int, list[Any]] = {at: [] for at in wanted}
    size = 0
    for batch in file.iter_batches(batch_rows, columns=names):
        for at, chunk in zip(wanted, batch.columns, strict=True):
            chunk = getattr(chunk, "storage", chunk)
            if pa.types.is_dictionary(chunk.type):
                chunk = chunk.dictionary_decode()
            chunk.validate(full=True)
            chunks[at].append(chunk)
            size += chunk.nbytes
            check_bytes(size, "The unpacked file")
    return {at: pa.chunked_array(each, _plain(fields[at].type)) for at, each in chunks.items()}


def _numbers(column: Any) -> np.ndarray | None:
    """A column as floats, unless it is no numbers or they are labels that rounding would merge."""
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        return np.asarray(column.to_numpy(), dtype=float)
    if pa.types.is_integer(column.type):
        values: np.ndarray = column.cast(pa.float64(), safe=False).to_numpy()
    elif pa.types.is_decimal(column.type):
        # By way of text, since Arrow's own conversion is not correctly rounded.
        values = column.cast(pa.string()).cast(pa.float64()).to_numpy()
        if len(column.drop_null().unique()) > len(np.unique(values[~np.isnan(values)])):
            return None
    else:
        return None
    return None if (np.abs(values) >= 2.0**53).any() else values


def _labels(column: Any) -> list[str]:
    import pyarrow as pa

    try:
        cells = column.to_pylist()
    except (OverflowError, ValueError, KeyError, pa.ArrowException):
        # Python's calendar ends with the year 9999, and a time zone may be unknown. NumPy has
        # neither trouble.
        if pa.types.is_time(column.type):
            column = column.cast(pa.int64() if column.type.bit_width == 64 else pa.int32())
        gaps = column.is_null().to_numpy()
        return list(np.where(gaps, "", column.to_numpy().astype(str)).tolist())
    if any(isinstance(cell, bytes) for cell in cells):
        return _binary_labels([cell or b"" for cell in cells])
    return ["" if cell is None else _text(cell) for cell in cells]


def _text(cell: object) -> str:
    return format(cell, "f") if isinstance(cell, Decimal) else str(cell)


def _binary_labels(cells: list[bytes]) -> list[str]:
    """Text, if the writer only failed to mark it so, and otherwise hexadecimal."""
    try:
        labels = [cell.decode() for cell in cells]
        if all("".join(label.split()).isprintable() for label in set(labels)):
            return labels
    except UnicodeError:
        pass
    return [f"0x{cell.hex()}" if cell else "" for cell in cells]


def _period_frequency(field: Any) -> str | None:
    """A period is stored as a count. Arrow knows its type only once pandas has used it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _periods(column: Any, frequency: str) -> list[str]:
    import pandas as pd

    counts = column.to_pylist()
    names = {None: ""}
    for count in set(counts) - {None}:
        try:
            names[count] = str(pd.Period(ordinal=count, freq=frequency))
        except (ValueError, OverflowError):  # pandas renames its frequencies from time to time
            names[count] = f"{frequency} {count}"
    return [names[count] for count in counts]
