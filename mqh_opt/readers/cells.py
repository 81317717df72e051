"""Arrow columns, and text from any source, to numbers and labels."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mqh_opt.readers.notation import GROUPING, MINUS, NUMBER
from mqh_opt.readers.sheet import Column, Sheet, quoted
from mqh_solvers import runner
from mqh_solvers.arrays import Floats

# Rows that nearly always settle the decimal mark, so that the rest need no search.
_SAMPLE = 1000
# Under this many rows, threads cost more than they save.
_THREADED = 20_000


class Text(NamedTuple):
    """The text of a sheet's column, whose numbers belong in ``out[rows]``."""

    column: int
    cells: Column
    out: Floats
    rows: slice | NDArray[np.bool_]


def convert(sheet: Sheet, texts: Sequence[Text]) -> str:
    """Write out the numbers, with NaN for what is none, and return their decimal mark."""
    texts = [
        text._replace(cells=pa.chunked_array([text.cells], pa.string()))
        if isinstance(text.cells, list)
        else text
        for text in texts
    ]
    decimal = sheet.decimal or _decimal(sheet, texts)
    tasks = [partial(_write, text, decimal) for text in texts]
    if sheet.size < _THREADED:
        for task in tasks:
            task()
    else:
        runner.run(tasks, None, "Reading")
    return decimal


def _decimal(sheet: Sheet, texts: Sequence[Text]) -> str:
    """Return the mark that most cells need. One mark holds for the whole sheet."""
    for length in (_SAMPLE, sheet.size):
        lead, doubt = 0, None
        for text in texts:
            cells = pc.utf8_trim_whitespace(text.cells[:length])
            point, comma = (_mask(pc.match_substring_regex(cells, NUMBER[mark])) for mark in ".,")
            lead += int(point.sum()) - int(comma.sum())
            marks = "," if sheet.comma_separated else "[.,]"
            either = point & comma & _mask(pc.match_substring_regex(cells, marks))
            if doubt is None and either.any():
                doubt = text.column, int(np.arange(sheet.size)[text.rows][either.argmax()])
        if lead:
            return "." if lead > 0 else ","
    if doubt is None:
        return "."
    column, row = doubt
    raise sheet.error(
        row,
        column,
        f"{quoted([sheet.text(row, column)])} is ambiguous: its mark may separate decimals or "
        "thousands, and the other numbers do not tell. Give the decimal mark with "
        'decimal="." or decimal=",".',
    )


def _write(text: Text, decimal: str) -> None:
    chunks = _floats(text.cells, decimal).chunks
    parts = [np.from_dlpack(chunk) for chunk in chunks]
    if isinstance(text.rows, slice):
        np.concatenate(parts, out=text.out)
    else:
        text.out[text.rows] = np.concatenate(parts)


def _floats(cells: Column, decimal: str) -> Column:
    with suppress(pa.ArrowInvalid):
        if decimal == "." or not is_text(cells):
            return cells.cast(pa.float64(), safe=False)
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            return pc.replace_substring(cells, ",", ".").cast(pa.float64())
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(pc.match_substring_regex(cells, NUMBER[decimal]), cells, "nan")
    cells = pc.replace_substring_regex(cells, GROUPING[decimal], "")
    cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), MINUS, "-")
    return cells.cast(pa.float64())


def is_text(cells: Column) -> bool:
    """Whether Arrow left the column as text."""
    return bool(cells.type == pa.string())


def blank(cells: Column) -> NDArray[np.bool_]:
    """Return which cells hold nothing but spaces."""
    if not is_text(cells):
        return np.zeros(len(cells), dtype=bool)
    return _mask(pc.utf8_is_space(cells)) | ~_mask(pc.binary_length(cells).cast(pa.bool_()))


def labels(cells: Column) -> NDArray[Any]:
    """Return whole numbers if that loses nothing, as it would of 007, and text if not."""
    with suppress(pa.ArrowInvalid):
        if (
            not is_text(cells)
            or pc.all(pc.equal(cells.cast(pa.int64()).cast(cells.type), cells)).as_py()
        ):
            return np.concatenate([np.from_dlpack(part) for part in cells.cast(pa.int64()).chunks])
    return np.array(cells.to_pylist(), dtype=object)


def _mask(flags: Column) -> NDArray[np.bool_]:
    # Arrow's own to_numpy would import pandas, which takes longer than reading most files.
    return np.from_dlpack(flags.cast(pa.uint8()).combine_chunks()).view(np.bool_)
