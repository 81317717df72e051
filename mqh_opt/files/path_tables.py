"""A scenario generator's output: choose the variables, and check that they belong together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqh_opt.files.formats.sources import FileOrFrame, read_sheets
from mqh_opt.files.inference.layouts import LAYOUTS, LONG, Roles, layouts_of
from mqh_opt.files.inference.martingales import doubt_drifts, doubt_returns
from mqh_opt.files.inference.unused_columns import doubt_weight
from mqh_opt.files.options import MAX_BYTES, Options, as_names
from mqh_opt.files.reading import Reading
from mqh_opt.files.selection import selected
from mqh_opt.files.sheet import Sheet, quoted
from mqh_opt.files.variables import Offer, Variable, compounded, offers_of, read_variables
from mqh_opt.payoffs.price_paths import nearest, start_of
from mqh_opt.problems import with_reading
from mqh_opt.problems.pathset import PathSet
from mqh_opt.problems.scenarios import checked_weights
from mqh_opt.support import checks
from mqh_opt.support.checks import key
from mqh_solvers import Floats, InputError, read_only


def read_paths(
    path: FileOrFrame | Sequence[FileOrFrame] | Mapping[str, FileOrFrame],
    *,
    prices: str | Sequence[str] | None = None,
    deflator: str | Literal[False] | None = None,
    variables: str | Sequence[str] | None = None,
    compound: str | Mapping[str, str] | None = None,
    weight: str | None = None,
    scenario: str | None = None,
    time: str | None = None,
    times: ArrayLike | None = None,
    layout: str | None = None,
    where: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] | None = None,
    summaries: str | Sequence[str | int] | None = None,
    sheet: str | Sequence[str] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> PathSet:
    """Read a generator's paths. Print them to see how they were read.

    Warns if deflated prices are clearly not martingales, or if the reading is in doubt.

    Args:
        path: A file, data frame or array, a list of them, or a dictionary of them by variable name.
        prices: The variables that are asset prices. By default, all that have no other role.
        deflator: Its variable, if the name does not hold the word deflator. ``False`` makes it 1.
        variables: Those that are no assets, such as survival. A level's function gets one
            through a parameter of its name. One that is also among the prices may drift.
        compound: ``"returns"``, ``"log-returns"`` or ``"factors"`` if the assets hold those, each
            for the period up to its time, or ``"none"``. A dictionary says so by variable.
        time: The column of times, if that has none of the usual names.
        times: The times themselves, in place of the file's.
        layout: ``"wide"`` for a row per scenario, ``"long"`` for a row per scenario and time, or
            ``"times-down"`` for a row per time. By default, the names and the numbers tell.
        sheet: The worksheets to read. By default, all that hold numbers.
        weight, scenario, where, ignore, summaries, header, decimal, encoding, max_bytes: As for
            `read_scenarios`.
    """
    asked, further = as_names(prices, "prices"), as_names(variables, "variables")
    times = None if times is None else checks.times(times, "times")
    layout = None if layout is None else checks.choice(layout, "layout", LAYOUTS)
    options = Options.of(locals(), named=(*asked, *further, deflator), paths=True)
    reading = Reading()
    titles, tables = zip(*_tables(path, options), strict=True)
    sheets = selected(tables, options, reading)
    offers = [
        offer
        for table, title, shown in zip(sheets, titles, layouts_of(sheets, options), strict=True)
        for offer in offers_of(table, title, shown, options, reading)
    ]

    discount = _deflator(offers, deflator)
    others = {name: _find(offers, name) for name in further}
    assets = [_find(offers, name) for name in asked] or [
        offer for offer in offers if offer is not discount and offer not in others.values()
    ]
    if not assets:
        raise InputError(f"Found no prices among the variables {quoted(o.name for o in offers)}.")
    wanted = [*assets, *others.values(), *filter(None, [discount])]
    kinds: dict[Offer, Any] = dict.fromkeys(assets, compound)
    if isinstance(compound, Mapping):
        kinds = {_find(offers, name): kind for name, kind in compound.items()}
    read = read_variables(wanted, None if discount in kinds else discount, options, reading)
    if discount is None and deflator is not False:
        raise InputError(
            f"None of the variables {quoted(o.name for o in offers)} is called deflator. Add its "
            "file, name it with deflator=..., or set it to 1 with deflator=False, which is "
            "enough for trading at dates."
        )
    for offer, held in read.items():
        if kinds.get(offer) not in (None, "none"):
            read[offer] = compounded(held, kinds[offer], read.values(), reading)
        elif not kinds.get(offer) and offer in (*assets, discount):
            doubt_returns(held.values, held.origin, offer.name, [offer] == assets, reading)
    ids, weights = _shared_scenarios(list(read.values()))
    matrices = [read[asset].values for asset in assets]
    stacked = np.stack(matrices, axis=-1) if matrices[1:] else matrices[0]
    opening = [read[offer].values[:, 0] for offer in (*assets, discount) if offer]
    paths = PathSet(
        read_only(_shared_times(list(read.values()), opening, reading)),
        read_only(stacked),
        read_only(read[discount].values) if discount else np.broadcast_to(1.0, stacked.shape[:2]),
        tuple(asset.name for asset in assets),
        weights,
        ids,
        {name: read_only(read[offer].values) for name, offer in others.items()},
    )
    uses = {"prices": assets, "other variables": others.values(), "deflator": [discount]}
    for offer in offers:
        for role in [role for role, held in uses.items() if offer in held]:
            reading.took(offer.origin, role, quoted([offer.name]))
        if offer not in read:
            unasked = f"{quoted([offer.name])}, which was not asked for"
            reading.took(offer.origin, "passed over", unasked)
            if weights is None and isinstance(roles := offer.roles, Roles) and roles.layout == LONG:
                doubt_weight(roles.sheet, offer.column, roles.label or 0, reading)
    if discount is None:
        reading.took(assets[0].origin, "deflator", "none, so 1")
    if weights is None:
        reading.took(assets[0].origin, "weights", "none, so equal")
    traded = {asset.name: read[asset].values for asset in assets if asset not in others.values()}
    masses = np.ones(len(stacked)) if weights is None else weights
    doubt_drifts(paths.times, traded, paths.deflator, masses, reading)
    return with_reading(paths, reading.told())


def _tables(path: FileOrFrame, options: Options) -> list[tuple[str, Sheet]]:
    """Return every sheet, with the name that it has as a variable."""
    many = isinstance(path, list | tuple) and not (path and np.ndim(path[0]) == 1)
    given: Any = path if many else [path]
    sources = list(path.items()) if isinstance(path, Mapping) else [("", one) for one in given]
    if not sources:
        raise InputError("Expected at least one file, but the list is empty.")
    tables = []
    for name, source in sources:
        sheets = read_sheets(source, options, str(name))
        named = str(name) if len(sheets) == 1 else None
        tables += [(named or sheet.title or "price", sheet) for sheet in sheets]
    return tables


def _find(offers: Sequence[Offer], name: str) -> Offer:
    """Return the variable with a name, or else the only one whose name holds it."""
    found = [offer for offer in offers if key(offer.name) == key(name)]
    found = found or [offer for offer in offers if key(name) in key(offer.name)]
    for offer in () if found else offers:
        if isinstance(offer.roles, InputError):  # It may be in there.
            raise InputError(f"None of the variables is called {name!r}. {offer.roles}")
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'None'} of the variables match {name!r}: they are "
            f"{quoted(o.name for o in found or offers)}. Give one name in full."
        )
    return found[0]


def _deflator(offers: Sequence[Offer], name: str | Literal[False] | None) -> Offer | None:
    if name is False or (name is None and not any("deflator" in key(o.name) for o in offers)):
        return None
    return _find(offers, "deflator" if name is None else as_names(name, "deflator")[0])


def _shared_scenarios(variables: Sequence[Variable]) -> tuple[NDArray[Any] | None, Floats | None]:
    """Return the labels and the weights on which all the variables that have them agree."""
    first = variables[0]
    for other in variables[1:]:
        if len(other.values) != len(first.values):
            raise InputError(
                f"{first.origin} has {len(first.values):,} scenarios, but {other.origin} has "
                f"{len(other.values):,}. Every variable needs the same scenarios."
            )
    ids = _shared("ids", [(v.origin, v.ids) for v in variables if v.ids is not None])
    weighted = [(v.origin, v.weights) for v in variables if v.weights is not None]
    weights = _shared("weights", weighted)
    return ids, None if weights is None else checked_weights(weights, len(weights))


def _shared_times(variables: Sequence[Variable], opening: list[Floats], reading: Reading) -> Floats:
    """Return the times on which the variables agree. It is today where all prices are equal."""
    first, today = variables[0], not any(map(np.ptp, opening))
    random = any(np.ptp(v.values[:, -1]) for v in variables)
    having: list[tuple[str, Floats]] = []
    for origin, (times, source, kind, _), *_ in variables:
        if kind == "counted" and today and (random or first.values[0, 0] == 1):
            times, source = times - 1, f"{source}, from the one at which all paths are equal"
        elif kind == "numbers" and today and random and start_of(times) < times[0]:
            reading.doubt(
                f"In {origin}, all paths are equal at time {times[0]:g}, as they are today, but "
                "horizons and fixings count from time 0. Settle it with times=..., which may be "
                "the file's own. If the header is itself a path, say so with header=0."
            )
        elif not today and kind != "given" and times[0] == 0:
            reading.doubt(
                f"In {origin}, the first {'date' if kind == 'dates' else 'time'} is taken for "
                "today, but the paths already differ there. Give the times from today with "
                "times=..., which may be the file's own."
            )
        reading.took(origin, "times", f"{len(times)} from {times[0]:g} to {times[-1]:g}, {source}")
        if having and len(times) == len(having[0][1]):  # Each file may round them in its own way.
            columns, matched = nearest(having[0][1], times)
            times = np.where(matched, having[0][1][columns], times)
        having.append((origin, times))
    _shared("times", having)
    _shared("dates", [(v.origin, np.array(v.clock.months)) for v in variables if v.clock.months])
    return having[0][1]


def _shared(field: str, having: Sequence[tuple[str, NDArray[Any]]]) -> NDArray[Any] | None:
    for origin, values in having[1:]:
        if not np.array_equal(values, having[0][1]):
            pairs = enumerate(zip_longest(having[0][1].tolist(), values.tolist()), 1)
            n, (one, other) = next((n, pair) for n, pair in pairs if pair[0] != pair[1])
            raise InputError(
                f"{having[0][0]} and {origin} must have the same {field} in the same order, but "
                f"number {n} is {one!r} in the first and {other!r} in the second."
            )
    return having[0][1] if having else None
