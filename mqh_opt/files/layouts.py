"""A generator's two layouts, wide and long, as matrices of scenarios by times."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files.sheet import Sheet, quoted
from mqh_solvers import Floats, InputError

# One number, with or without words round it: 0.5, t=3, Year 10, 5y.
_TIME = re.compile(r"([^\d-]*?)(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|\.\d+)(\D*)")


class Variable(NamedTuple):
    """One variable's ``values`` of shape ``(M, times)``, and what its sheet says of the rows."""

    name: str
    origin: str
    times: Floats
    values: Floats
    ids: NDArray[Any] | None
    weights: Floats | None


def read_wide(
    sheet: Sheet, name: str, scenario: str | None, weight: str | None, *, deflator: bool
) -> Variable:
    """Return the variable of a sheet with a row per scenario and a column per time."""
    label, weighted = sheet.labelled(scenario), sheet.role("weight", weight)
    columns = sheet.others([label, weighted])
    if label is None and columns and not re.search(r"\d", sheet.names[columns[0]]):
        label = columns.pop(0)
    times = _times(sheet, columns)
    numbers = sheet.numbers(columns if weighted is None else [*columns, weighted])
    if deflator:
        for values, column in zip(numbers, columns, strict=False):
            sheet.refuse_negative(values, column, "deflator")
    if weighted is not None:
        sheet.refuse_negative(numbers[-1], weighted, "weight")
    return Variable(
        name,
        sheet.origin,
        times,
        numbers[: len(columns)].T,
        None if label is None else sheet.labels(label),
        None if weighted is None else numbers[-1],
    )


def _times(sheet: Sheet, columns: Sequence[int]) -> Floats:
    expected = (
        "A wide table needs a header of rising times, such as 0, 1, 2, whose line can be given "
        "with header=... A long one needs a column of times, which can be named with time=..."
    )
    times: list[float] = []
    words = set()
    for column in columns:
        found = _TIME.fullmatch(sheet.names[column])
        if found is None:
            raise InputError(f"In {sheet.origin}, {sheet.column(column)} is no time. {expected}")
        times.append(float(found[2].replace(",", ".")))
        words.add((found[1] + found[3]).strip().casefold().removesuffix("s"))
    if not times or len(words - {""}) > 1 or (np.diff(times) <= 0).any():
        raise InputError(
            f"The header of {sheet.origin} ({quoted(sheet.names[n] for n in columns)}) is not a "
            f"row of rising times in one unit. {expected}"
        )
    return np.array(times)


class Long(NamedTuple):
    """The columns that have a role in a sheet with a row per scenario and time."""

    sheet: Sheet
    scenario: int
    time: int
    weight: int | None

    def read(self, columns: Sequence[int], deflator: int | None) -> list[Variable]:
        """Return the variables in the columns. The rows may come in any order."""
        sheet = self.sheet
        wanted = [*columns, *([] if self.weight is None else [self.weight])]
        stamps, *numbers = sheet.numbers([self.time, *wanted])
        sheet.refuse_negative(stamps, self.time, "time")
        for column, role in ((deflator, "deflator"), (self.weight, "weight")):
            if column is not None:
                sheet.refuse_negative(numbers[wanted.index(column)], column, role)
        ids, times, rows = self._grid(stamps)
        weights = None
        if self.weight is not None:
            weights = numbers[-1][rows[:, 0]]
            if len(changed := rows[numbers[-1][rows] != weights[:, None]]):
                raise sheet.error(
                    int(changed[0]), self.weight, "a scenario needs one weight at all its times."
                )
        return [
            Variable(sheet.names[column], sheet.origin, times, values[rows], ids, weights)
            for column, values in zip(columns, numbers, strict=False)
        ]

    def _grid(self, stamps: Floats) -> tuple[NDArray[Any], Floats, NDArray[np.intp]]:
        """Return the scenarios in order of appearance, the times, and the row of each pair."""
        sheet, labels = self.sheet, self.sheet.labels(self.scenario)
        _, first, scenario = np.unique(labels, return_index=True, return_inverse=True)
        ids, scenario = labels[np.sort(first)], first.argsort().argsort()[scenario]
        times, time = np.unique(stamps, return_inverse=True)
        places = scenario * len(times) + time
        rows = places.argsort(kind="stable")
        places = places[rows]
        if len(twice := np.flatnonzero(np.diff(places) == 0)):
            one, other = map(int, rows[twice[0] : twice[0] + 2])
            raise InputError(
                f"{sheet.origin} has scenario {quoted([str(labels[one])])} at time "
                f"{stamps[one]:g} twice, on {sheet.line(one)} and {sheet.line(other)}. Keep one "
                "row per scenario and time."
            )
        if len(rows) != len(ids) * len(times):
            lacking, when = divmod(int((places == np.arange(len(rows))).sum()), len(times))
            having = np.flatnonzero(time == when)
            raise InputError(
                f"{sheet.origin} has no row for scenario {quoted([str(ids[lacking])])} at time "
                f"{times[when]:g}, which {len(having):,} of the {len(ids):,} scenarios have, "
                f"first on {sheet.line(int(having[0]))}. Every scenario needs the same times."
            )
        return ids, times, rows.reshape(len(ids), len(times))
