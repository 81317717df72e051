"""A scenario generator's output: choose the variables, and check that they belong together."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files.layouts import Long, Variable, read_wide
from mqh_opt.files.martingales import deflator_doubts
from mqh_opt.files.options import MAX_BYTES, Options, key, listed
from mqh_opt.files.pathset import PathSet
from mqh_opt.files.sheet import Sheet, quoted
from mqh_opt.files.sources import Source, read_sheets
from mqh_solvers import InputError, read_only


class _Offer(NamedTuple):
    """A variable that is not yet read: a whole wide sheet, or a column of a long one."""

    name: str
    table: Sheet | Long
    column: int = 0


def read_paths(
    path: Source | Sequence[Source] | Mapping[str, Source],
    *,
    prices: str | Sequence[str] | None = None,
    deflator: str | Literal[False] | None = None,
    weight: str | None = None,
    scenario: str | None = None,
    time: str | None = None,
    sheet: str | Sequence[str] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> PathSet:
    """Read a generator's paths. Warns if deflated prices are clearly not martingales.

    A table with a column of times is long: it has a row per scenario and time, and a column per
    variable. Any other is wide: it is one variable, named after its file or sheet, with a row per
    scenario under a header of times.

    Args:
        path: A file or data frame, a list of them, or a dictionary of them by variable name.
        prices: The variables that are asset prices. By default, all but the deflator.
        deflator: Its variable, if the name does not hold the word deflator. ``False`` makes it 1.
        time: The column of times, if that has none of the usual names.
        sheet: The worksheets to read. By default, all that hold numbers.
        weight, scenario, header, decimal, encoding, max_bytes: As for `read_scenarios`.
    """
    assets, sheets = listed(prices, "prices"), listed(sheet, "sheet")
    named = (*assets, deflator, weight, time)
    options = Options(sheets, header, decimal, encoding, max_bytes, scenario, named, times=True)
    offers = [
        offer
        for name, table in _tables(path, options)
        for offer in _offers(name, table, scenario, time, weight)
    ]
    discount = _deflator(offers, deflator)
    chosen = [_find(offers, name) for name in assets] or [o for o in offers if o is not discount]
    if not chosen:
        raise InputError(f"Found no prices among the variables {quoted(o.name for o in offers)}.")
    variables = _read([*chosen, *filter(None, [discount])], discount, scenario, weight)
    if discount is None and deflator is not False:
        raise InputError(
            f"None of the variables {quoted(o.name for o in offers)} is called deflator. Add its "
            "file, name it with deflator=..., or set it to 1 with deflator=False."
        )
    paths = _joined(variables[: len(chosen)], variables[-1] if discount else None)
    for doubt in deflator_doubts(paths):
        warnings.warn(doubt, stacklevel=2)
    return paths


def _tables(path: Source, options: Options) -> list[tuple[str, Sheet]]:
    """Return every sheet, with the name that it has as a variable."""
    sources: Sequence[tuple[str | None, Source]]
    if isinstance(path, Mapping):
        sources = [(str(name), source) for name, source in path.items()]
    else:
        sources = [(None, one) for one in (path if isinstance(path, list | tuple) else [path])]
    if not sources:
        raise InputError("Expected at least one file, but the list is empty.")
    tables = []
    for name, source in sources:
        sheets = read_sheets(source, options, f"the data frame {name or ''}".strip())
        named = name if len(sheets) == 1 else None
        tables += [(named or sheet.title or "price", sheet) for sheet in sheets]
    return tables


def _offers(
    name: str, sheet: Sheet, scenario: str | None, time: str | None, weight: str | None
) -> list[_Offer]:
    stamps = sheet.role("time", time)
    # A wide header may have "Year" in its corner.
    wide = all(head[:1].isdigit() for head in sheet.names[(stamps or 0) + 1 :] if head)
    if stamps is None or (time is None and wide and not sheet.known_as("scenario")):
        return [_Offer(name, sheet)]
    label = sheet.role("scenario", scenario)
    if label is None:
        raise InputError(
            f"{sheet.origin} has times in {sheet.column(stamps)}, but no column of scenarios "
            f"among {quoted(filter(None, sheet.names))}. Name it with scenario=..."
        )
    table = Long(sheet, label, stamps, sheet.role("weight", weight))
    columns = sheet.others([label, stamps, table.weight, *sheet.known_as("time")])
    return [_Offer(sheet.names[n], table, n) for n in columns if not sheet.is_remarks(n)]


def _find(offers: Sequence[_Offer], name: str) -> _Offer:
    """Return the variable with a name, or else the only one whose name holds it."""
    found = [offer for offer in offers if key(offer.name) == key(name)]
    found = found or [offer for offer in offers if key(name) in key(offer.name)]
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'None'} of the variables {quoted(o.name for o in offers)} match "
            f"{name!r}. Give one name in full."
        )
    return found[0]


def _deflator(offers: Sequence[_Offer], name: str | Literal[False] | None) -> _Offer | None:
    if name is False or (name is None and not any("deflator" in key(o.name) for o in offers)):
        return None
    return _find(offers, "deflator" if name is None else listed(name, "deflator")[0])


def _read(
    offers: Sequence[_Offer], deflator: _Offer | None, scenario: str | None, weight: str | None
) -> list[Variable]:
    """Return the variables in order. A long table is read once, for all that it gives."""
    read: dict[_Offer, Variable] = {}
    for offer in offers:
        table = offer.table
        if isinstance(table, Sheet):
            read[offer] = read_wide(table, offer.name, scenario, weight, deflator=offer is deflator)
        elif offer not in read:
            same = [other for other in offers if other.table is table]
            column = deflator.column if deflator and deflator in same else None
            read.update(zip(same, table.read([o.column for o in same], column), strict=True))
    return [read[offer] for offer in offers]


def _joined(assets: Sequence[Variable], deflator: Variable | None) -> PathSet:
    variables = [*assets, *filter(None, [deflator])]
    first = variables[0]
    for other in variables[1:]:
        if len(other.values) != len(first.values):
            raise InputError(
                f"{first.origin} has {len(first.values):,} scenarios, but {other.origin} has "
                f"{len(other.values):,}. Every variable needs the same scenarios."
            )
    _shared(variables, "times")
    ids, weights = _shared(variables, "ids"), _shared(variables, "weights")
    if weights is not None and not weights.any():
        raise InputError("The weights are all 0. At least one scenario needs a positive weight.")
    prices = np.stack([asset.values for asset in assets], axis=-1)
    return PathSet(
        read_only(first.times),
        read_only(prices[..., 0] if len(assets) == 1 else prices),
        read_only(deflator.values) if deflator else np.broadcast_to(1.0, first.values.shape),
        tuple(asset.name for asset in assets),
        weights,
        ids,
    )


def _shared(variables: Sequence[Variable], field: str) -> NDArray[Any] | None:
    """Return the times, ids or weights on which all the variables that have them agree."""
    having = [(v.origin, values) for v in variables if (values := getattr(v, field)) is not None]
    for origin, values in having[1:]:
        if not np.array_equal(values, having[0][1]):
            pairs = enumerate(zip_longest(having[0][1].tolist(), values.tolist()), 1)
            n, (one, other) = next((n, pair) for n, pair in pairs if pair[0] != pair[1])
            raise InputError(
                f"{having[0][0]} and {origin} must have the same {field} in the same order, but "
                f"number {n} is {one!r} in the first and {other!r} in the second."
            )
    return having[0][1] if having else None
