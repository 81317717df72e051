"""The one place that decides what a table of paths is: its layout, and the role of each column."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqh_opt.files import spare
from mqh_opt.files.notation import has_digit
from mqh_opt.files.options import ROLES, Options
from mqh_opt.files.reading import Reading
from mqh_opt.files.sheet import Sheet, quoted
from mqh_opt.files.times import is_dated, word_of
from mqh_solvers import Floats, InputError

WIDE, LONG, DOWN = "wide", "long", "times-down"
LAYOUTS = {
    WIDE: "a row per scenario and a column per time",
    LONG: "a row per scenario and time",
    DOWN: "a row per time and a column per scenario",
}
# Columns that show which way a table runs.
_PROBED = 30


class Plan(NamedTuple):
    """What a sheet's columns are.

    Attributes:
        body: The values: a column per time, per variable or per scenario, by the layout.
        side: The columns without a role, which may say what variable a row belongs to.
    """

    sheet: Sheet
    layout: str
    label: int | None
    time: int | None
    weight: int | None
    body: list[int]
    side: list[int]


def plans(
    sheets: Sequence[Sheet], layout: str | None, options: Options, reading: Reading
) -> list[Plan]:
    """Return each sheet's plan. A sheet that does not show its layout follows those that do."""
    evident = [layout or _evident(sheet, options, reading) for sheet in sheets]
    matrices = {each for each in evident if each in (WIDE, DOWN)}
    shared = matrices.pop() if len(matrices) == 1 else None
    return [
        _plan(sheet, each or shared or _presumed(sheet, options, reading), options)
        for sheet, each in zip(sheets, evident, strict=True)
    ]


def _evident(sheet: Sheet, options: Options, reading: Reading) -> str | None:
    """Return the layout that a sheet's names or numbers show, if they do."""
    time, label = sheet.role("time", options.time), sheet.labelled(options.scenario)
    if time is not None and time != label:
        # A corner that says "Year" may be about the header or about the column below it.
        names = [sheet.names[n] for n in sheet.others([time])]
        if label is not None or 2 * sum(map(has_digit, names)) <= len(names):
            return LONG
        if options.time is not None:
            return DOWN
    _, body = _split(sheet, options)
    names = [sheet.names[n] for n in body if has_digit(sheet.names[n])]
    if not names or sheet.size < 2:
        return None
    if word_of(names[0]) in ROLES["scenario"]:
        return DOWN
    # All paths start equal. A few that do not may be summaries.
    block = _corner(sheet, body)
    across, down = _share_equal(block[:, 0]), _share_equal(block[0])
    if across > max(down, 0.55) or (across == 1 and len(names) < 3):
        return WIDE
    if down <= max(across, 0.7) or len(names) < (3 if time is None else 2):
        return None
    if label is None and not is_dated(names):
        return DOWN
    _doubt(sheet, "the paths start equal along the first row, not down the first column", reading)
    return WIDE


def _presumed(sheet: Sheet, options: Options, reading: Reading) -> str:
    """Return the usual layout for paths that leave out their start, and doubt it if need be."""
    side, body = _split(sheet, options)
    if not body or sheet.labelled(options.scenario) is not None:
        return WIDE
    block = _corner(sheet, body)
    # A path is close to where it was a step before, while two scenarios have little in common.
    across, down = _likeness(block), _likeness(block.T)
    timed = any(n in sheet.known_as("time") or _holds_times(sheet, n) for n in side)
    if min(block.shape) > 3 and down > across + 0.25:
        _doubt(sheet, "the values move like paths down the columns", reading)
    elif timed and not (min(block.shape) > 2 and across > max(down, 0.5)):
        _doubt(sheet, "the first column may hold the times", reading)
    return WIDE


def _doubt(sheet: Sheet, sign: str, reading: Reading) -> None:
    reading.doubt(
        f"{sheet.origin} is read with a row per scenario, but {sign}. Say which is meant with "
        f"layout={DOWN!r} or layout={WIDE!r}."
    )


def _corner(sheet: Sheet, body: Sequence[int]) -> Floats:
    """Return the first rows of the first columns of values."""
    columns = [n for n in body if has_digit(sheet.names[n])] or body
    return np.array([sheet.glance(n) for n in columns[:_PROBED]]).T


def _share_equal(values: Floats) -> float:
    """Return the share of the numbers that have the commonest value, if any repeats."""
    most = np.unique(values, return_counts=True, equal_nan=False)[1].max()
    return float(most / len(values)) if most > 1 else 0.0


def _likeness(block: Floats) -> float:
    """Return the mean correlation of each column with the next."""
    centred = np.nan_to_num(block - block.mean(axis=0))
    units = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return float((units[:, 1:] * units[:, :-1]).sum() / max(block.shape[1] - 1, 1))


def _holds_times(sheet: Sheet, column: int) -> bool:
    """Whether a column starts with dates, rising fractions, or labels such as Year 1."""
    texts, numbers = sheet.texts(column), sheet.glance(column)
    fractions = bool((numbers % 1 > 0).any()) and spare.rises(numbers)
    return fractions or word_of(texts[0]) in ROLES["time"] or is_dated(texts)


def _split(sheet: Sheet, options: Options) -> tuple[list[int], list[int]]:
    """Return the columns at the side of a matrix, and the matrix's own."""
    sheet.refuse_unnamed()
    label = sheet.labelled(options.scenario)
    named = sheet.others([sheet.role("weight", options.weight)])
    apart = {label, sheet.role("time", options.time), *sheet.known_as("scenario")}
    columns = [n for n in named if n not in apart]

    def start(among: Sequence[int]) -> int | None:
        return next(
            (n for n in among if not spare.is_text(sheet, n) and not is_dated(sheet.texts(n))), None
        )

    first = start([n for n in columns if has_digit(sheet.names[n])])
    first = start(columns) if first is None else first
    body = [] if first is None else [n for n in columns if n >= first]
    # Under made-up names, the first column may be the labels or the times.
    if len(body) > 1 and body[0] == named[0]:
        lead, row = sheet.glance(body[0]), _corner(sheet, body[1:])[0]
        timelike = (
            sheet.size > 1 and spare.rises(lead) and _share_equal(row) > 0.7 and lead[0] != row[0]
        )
        if timelike or (sheet.size > 3 and spare.rises(lead) and spare.counts(lead)):
            del body[0]
    body = [n for n in body if has_digit(sheet.names[n]) or not spare.is_text(sheet, n)]
    return [*sheet.indexes(), *sorted(set(named) - set(body))], body


def _plan(sheet: Sheet, layout: str, options: Options) -> Plan:
    weight = sheet.role("weight", options.weight)
    if layout == LONG:
        return _long(sheet, weight, options)
    side, body = _split(sheet, options)
    if not body:
        raise InputError(
            f"{sheet.origin} has no columns of values among {quoted(filter(None, sheet.names))}."
        )
    if layout == WIDE:
        sheet.refuse_amounts(sheet.indexes())
        label = sheet.labelled(options.scenario)
        label = _axis(sheet, side, body) if label is None else label
        return Plan(sheet, layout, label, None, weight, body, [n for n in side if n != label])
    if weight is not None:
        raise InputError(
            f"{sheet.origin} has a column per scenario, so {sheet.column(weight)} cannot hold "
            "their weights. Pass over it with ignore=..., or save a row per scenario."
        )
    time = sheet.role("time", options.time)
    time = _axis(sheet, side, body) if time is None else time
    return Plan(sheet, layout, None, time, None, body, [n for n in side if n != time])


def _axis(sheet: Sheet, side: Sequence[int], body: Sequence[int]) -> int | None:
    """Return the column that tells a matrix's rows apart. Words beside numbers name variables."""

    def merit(n: int) -> tuple[bool, bool, int]:
        texts = sheet.texts(n)
        numbered = 2 * sum(bool(re.search(r"\d$|^\d", text)) for text in texts) > len(texts)
        return numbered, bool(sheet.names[n]), -n if sheet.names[n] else n

    varied = [n for n in side if n < body[0] and (sheet.size == 1 or sheet.distinct(n).size > 1)]
    return max(varied, key=merit, default=None)


def _long(sheet: Sheet, weight: int | None, options: Options) -> Plan:
    time, label = sheet.role("time", options.time), sheet.role("scenario", options.scenario)
    names = quoted(filter(None, sheet.names))
    if time is None:
        raise InputError(f"{sheet.origin} has no times among {names}. Name them with time=...")
    if label is None:
        raise InputError(
            f"{sheet.origin} has times in {sheet.column(time)}, but no column of scenarios among "
            f"{names}. Name it with scenario=... If each of the others is a scenario, say so with "
            f"layout={DOWN!r}."
        )
    sheet.refuse_unnamed()
    columns = sheet.others([label, time, weight])
    further = {*sheet.known_as("scenario"), *sheet.known_as("time")}
    body = [n for n in columns if n not in further and not spare.is_text(sheet, n)]
    side = [*sheet.indexes(), *(n for n in columns if n not in body)]
    return Plan(sheet, LONG, label, time, weight, body, side)
