"""Tables with a row per scenario and a column per level."""

import itertools
import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from mqh_opt.files.options import MAX_BYTES, Options, listed
from mqh_opt.files.sheet import Sheet, quoted
from mqh_opt.files.sources import Source, read_sheets
from mqh_opt.problems import ScenarioProblem
from mqh_opt.problems.scenarios import checked_weights, rounding_of
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError, ones

_HINTS = {"deflator": ("deflat", "discount"), "weight": ("weight", "probab")}


def read_scenarios(
    path: Source,
    probabilities: ArrayLike,
    *,
    levels: Sequence[str] | None = None,
    deflator: str | None = None,
    weight: str | None = None,
    scenario: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> ScenarioProblem:
    """Read a table with a row per scenario.

    Args:
        path: A CSV or TSV file (also gzipped), an xlsx, Parquet or NPZ file, or a data frame.
        probabilities: ``1 = q1 >= ... >= qN >= 0``, one per level.
        levels: The columns of the levels, lowest first. By default, all that have no other role.
        deflator: Its column, if that is not called deflator. Without one, it is 1.
        weight: Its column, if that is not called weight. Without one, weights are equal.
        scenario: The column of labels, if that is not called scenario, id or trial.
        sheet: The worksheet, if several hold numbers.
        header: The line of the column names, counted from 1, or 0 if there are none.
        decimal: ``"."`` or ``","``, if the numbers themselves do not tell.
        encoding: Of a text file that is not in Unicode or Windows-1252.
        max_bytes: The size limit, for the file and for what it expands to.
    """
    asked = checks.probabilities(probabilities)
    named, sheets = listed(levels, "levels"), listed(sheet, "sheet")
    options = Options(
        sheets, header, decimal, encoding, max_bytes, scenario, (*named, deflator, weight)
    )
    table = read_sheets(path, options)[0]

    columns = [table.find(name) for name in named]
    taken = [table.find(name) for name in (deflator, weight) if isinstance(name, str)] + columns
    roles = {"deflator": deflator, "weight": weight}
    factors = {r: n for r, name in roles.items() if (n := table.role(r, name, taken)) is not None}
    label = table.labelled(scenario, taken)
    columns = columns or table.others([label, *factors.values()])
    if not named and len(columns) > len(asked):
        columns = [n for n in columns if not table.is_remarks(n)]
    names = [table.names[n] for n in columns]
    if len(columns) != len(asked):
        raise InputError(
            f"Expected a probability per level, but found {len(asked)} for the {len(columns)} "
            f"levels of {table.origin} ({quoted(names) or 'none'}). Change the probabilities, or "
            "say which columns are which with levels=..., deflator=... and weight=..."
        )
    _warn_of_unused(table, [n for n in _HINTS if n not in factors], [*taken, *factors.values()])

    numbers = table.numbers([*columns, *factors.values()])
    values = dict(zip(factors, numbers[len(columns) :], strict=True))
    for role, column in factors.items():
        table.refuse_negative(values[role], column, role)
    amounts = numbers[: len(columns)].T
    _refuse_crossing(table, columns, amounts)
    equal = ones(table.size)
    weights = checked_weights(values["weight"], table.size) if "weight" in values else equal
    # All is checked by now, and to check it again would take a tenth of the time.
    batch = Batch(amounts, values.get("deflator", equal), weights)
    ids = None if label is None else table.labels(label)
    return ScenarioProblem(batch, asked, names=names, ids=ids)


def _warn_of_unused(table: Sheet, missing: Sequence[str], taken: Sequence[int]) -> None:
    """Warn of a column that sounds as if it had a role that no column has."""
    for role, (n, name) in itertools.product(missing, enumerate(table.names)):
        if n not in taken and any(hint in name.lower() for hint in _HINTS[role]):
            warnings.warn(
                f"In {table.origin}, {table.column(n)} is not used as the {role}, so every {role} "
                f"is 1. To use it, name it with {role}=...",
                stacklevel=3,
            )


def _refuse_crossing(table: Sheet, columns: Sequence[int], levels: Floats) -> None:
    rounding = max(rounding_of(table.columns[n]) for n in columns)
    if crossing := checks.crossing(levels, rounding=rounding):
        row, n = crossing
        raise InputError(
            f"{table.origin}, {table.line(row)}: the levels must be in rising order, but they "
            f"cross: {table.column(columns[n])} is {levels[row, n]:.12g} and "
            f"{table.column(columns[n + 1])} is {levels[row, n + 1]:.12g}. Correct the row, or "
            "list the columns lowest first with levels=..."
        )
