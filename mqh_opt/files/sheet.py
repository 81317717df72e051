"""Named columns from any source, which remember where each cell came from."""

import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files.notation import is_number
from mqh_opt.files.options import ROLES, key
from mqh_opt.support.extras import needs_extra
from mqh_solvers import Floats, InputError

# A NumPy array of numbers, a NumPy array of numbers and text as objects, or an Arrow column.
Column: TypeAlias = Any

# What pandas calls an index without a name, once it has been through a file.
_NO_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__")
# What a column of amounts may hold, even a broken one.
_AMOUNT = re.compile(r"\d|^#|^[-+]?(n/?a|nan|null|none|inf|infinity|true|false|-)$", re.IGNORECASE)
# Rows that show what kind of column this is.
_GLANCE = 100


def quoted(names: Iterable[str]) -> str:
    """Return users' text for a message: short, and without control codes."""
    shown = [repr(name if len(name) <= 40 else f"{name[:37]}...") for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:10], "...", shown[-1]])


def as_text(cell: object) -> str:
    """Return a cell as it would be typed. A missing value is empty."""
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return "" if cell is None or str(cell) in ("<NA>", "NaT") else str(cell).strip()


def _is_real(cell: object) -> bool:
    """Whether a cell is stored as a number."""
    return isinstance(cell, float | numbers.Real) and not isinstance(cell, bool)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table whose cells are not yet converted.

    Attributes:
        origin: The file, and the sheet in it, as messages name them.
        title: The name of the sheet, or of the file without its endings.
        names: The header. A column without a name has an empty one.
        columns: All of one length, without the empty rows of a file.
        line: Says where a row is, as in "line 7". It may be slow: it is for messages.
        decimal: The decimal mark of numbers held as text, if the user gave it.
        comma_separated: Whether commas separate the cells, so that 1.234 is no thousand.
        numbered: Whether the user sees the columns in this order, so that a number finds one.
    """

    origin: str
    title: str
    names: Sequence[str]
    columns: Sequence[Column]
    line: Callable[[int], str]
    decimal: str | None
    comma_separated: bool = False
    numbered: bool = True

    def __post_init__(self) -> None:
        names = ["" if _NO_NAME.fullmatch(name) else " ".join(name.split()) for name in self.names]
        object.__setattr__(self, "names", names)
        if not self.columns or not self.size:
            raise InputError(f"{self.origin} has no rows of data. Expected a row per scenario.")

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    def column(self, column: int) -> str:
        """Say which column this is."""
        label, name = f"column {column + 1}", self.names[column]
        if not self.numbered:
            return f"column {quoted([name])}" if name else "a column without a name"
        return label if name in ("", label) else f"{label} ({quoted([name])})"

    def error(self, row: int, column: int, fault: str) -> InputError:
        """Return an error about one cell."""
        return InputError(f"{self.origin}, {self.line(row)}, {self.column(column)}: {fault}")

    def text(self, row: int, column: int) -> str:
        """Return one cell as text."""
        cell = self.columns[column][row]
        return str(cell).strip() if hasattr(cell, "as_py") else as_text(cell)

    def find(self, name: str) -> int:
        """Return the column that the user named. Letter case only decides between twins."""
        found = [n for n, known in enumerate(self.names) if key(known) == key(name)]
        found = [n for n in found if self.names[n] == name] or found
        if len(found) != 1:
            raise InputError(
                f"{self.origin} has {len(found) or 'no'} columns named {name!r}. Its columns are "
                f"{quoted(filter(None, self.names))}."
            )
        return found[0]

    def known_as(self, role: str) -> list[int]:
        """Return the columns that have one of the usual names for a role."""
        return [n for n, name in enumerate(self.names) if key(name) in ROLES[role]]

    def role(self, role: str, name: str | None, taken: Sequence[int] = ()) -> int | None:
        """Return the column that is named for a role, or else the one with a usual name."""
        if name is not None:
            if not isinstance(name, str):
                raise TypeError(f"{role} must be the name of a column, not {name!r}.")
            return self.find(name)
        found = [n for n in self.known_as(role) if n not in taken]
        if len(found) > 1:
            raise InputError(
                f"In {self.origin}, {' and '.join(map(self.column, found))} could each be the "
                f"{role}. Choose one with {role}=..."
            )
        return found[0] if found else None

    def labelled(self, name: str | None, taken: Sequence[int] = ()) -> int | None:
        """Return the column of the scenarios' labels: by its name, or else an unnamed index."""
        first = next((n for n, known in enumerate(self.names) if known), 0)
        found = [n for n in range(first) if self.first_filled(n) is not None]
        for n in found:
            for row in range(min(self.size, _GLANCE)):
                if re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", self.text(row, n)):
                    raise self.error(row, n, "this column has amounts but no name. Name it.")
        if name is not None:
            return self.role("scenario", name)
        found = [n for n in self.known_as("scenario") if n not in taken][:1] or found
        return found[-1] if found else None

    def others(self, taken: Sequence[int | None]) -> list[int]:
        """Return the named columns that have no role."""
        self.refuse_unnamed()
        taken = [*taken, *self.known_as("scenario")]
        return [n for n, name in enumerate(self.names) if name and n not in taken]

    def is_remarks(self, column: int) -> bool:
        """Whether a column starts with words alone: no digits, and nothing that stands for them."""
        texts = [self.text(row, column) for row in range(min(self.size, _GLANCE))]
        return any(texts) and not any(map(_AMOUNT.search, texts))

    def refuse_unnamed(self) -> None:
        """Refuse data right of the first name that has no name itself."""
        for n, name in enumerate(self.names):
            if not name and any(self.names[:n]) and (row := self.first_filled(n)) is not None:
                raise self.error(row, n, unnamed(self.text(row, n)))

    def first_filled(self, column: int) -> int | None:
        """Return the first row in which a column holds something."""
        values = self.columns[column]
        if isinstance(values, np.ndarray):
            return next((row for row, cell in enumerate(values) if as_text(cell)), None)
        from mqh_opt.files import arrow_columns

        rows = np.flatnonzero(~arrow_columns.blank(values))
        return int(rows[0]) if len(rows) else None

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Return finite numbers, with a row for each of the columns."""
        table = np.empty((len(columns), self.size))
        texts: list[tuple[int, Column, Floats, Any]] = []
        for out, n in zip(table, columns, strict=True):
            values = self.columns[n]
            if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
                out[:] = values
            elif isinstance(values, np.ndarray):
                real = np.fromiter(map(_is_real, values), bool, len(values))
                out[real] = values[real]
                if not real.all():
                    texts.append((n, [as_text(cell) for cell in values[~real]], out, ~real))
            else:
                texts.append((n, values, out, slice(None)))
        decimal = self._convert(texts) if texts else None
        if not np.isfinite(table).all():
            row, position = map(int, np.argwhere(~np.isfinite(table.T))[0])
            raise self.error(row, columns[position], self._fault(row, columns[position], decimal))
        return table

    def _convert(self, texts: Sequence[tuple[int, Column, Floats, Any]]) -> str:
        """Turn text into numbers, and return their decimal mark."""
        with needs_extra("files", f"The text in {self.column(texts[0][0])} of {self.origin}"):
            from mqh_opt.files.arrow_columns import AmbiguousError, Text, convert
        try:
            cells = [Text(*text) for text in texts]
            return convert(cells, self.decimal, comma_separated=self.comma_separated)
        except AmbiguousError as doubt:
            row, column = doubt.args
        raise self.error(
            row,
            column,
            f"{quoted([self.text(row, column)])} is ambiguous: its mark may separate decimals or "
            "thousands, and the other numbers do not tell. Give the decimal mark with "
            'decimal="." or decimal=",".',
        )

    def _fault(self, row: int, column: int, decimal: str | None) -> str:
        text = self.text(row, column)
        fault = f"{quoted([text])} is not a finite number" if text else "the cell is empty"
        if re.fullmatch(r"[-+0-9.,' ]*[0-9]", text):
            fault += f" where the decimal mark is {decimal!r}"
        if row == 0 and not any(is_number(self.text(0, n)) for n in range(len(self.names))):
            return (
                f"{fault}, and the row looks like units or a second header. Delete the row, or "
                "give the line of the column names with header=..."
            )
        return f"{fault}. Correct it, or delete the row."

    def refuse_negative(self, values: Floats, column: int, role: str) -> None:
        """Refuse a negative deflator or weight."""
        if values.min() < 0:
            row = int(np.argmax(values < 0))
            raise self.error(row, column, f"a {role} must not be negative, but is {values[row]:g}.")

    def labels(self, column: int) -> NDArray[Any]:
        """Return the scenarios' labels: whole numbers if all are, and text if not."""
        values = self.columns[column]
        if not isinstance(values, np.ndarray):
            from mqh_opt.files import arrow_columns

            values = arrow_columns.labels(values)
        if values.dtype.kind in "iu":
            return np.asarray(values)
        texts = [as_text(cell) for cell in values]
        if not all(texts):
            raise self.error(texts.index(""), column, "the cell is empty. Label the scenario.")
        text = next((row for row, label in enumerate(texts) if not label.isdecimal()), None)
        if text is None and all(len(label) < 19 and str(int(label)) == label for label in texts):
            return np.array(texts).astype(np.int64)
        if text and not any(re.search(r"\d", label) for label in texts[text:]):
            raise self.error(
                text,
                column,
                f"{quoted([texts[text]])} follows numbered scenarios, and looks like a summary "
                "of them. Delete the row, or give it a number.",
            )
        return np.array(texts, dtype=object)


def unnamed(text: str) -> str:
    """Return what is wrong with a cell that has no name above it."""
    return (
        f"{quoted([text])} is in a column that has no name. Name the column or delete it, and put "
        "quotes round cells that hold the separator. If the header was missed, give its line "
        "with header=..."
    )
