"""The variables that a table of paths offers, and each as a matrix of scenarios by times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files import spare
from mqh_opt.files.layouts import DOWN, LAYOUTS, LONG, Plan, Verdict, plan_of
from mqh_opt.files.options import Options
from mqh_opt.files.reading import Reading
from mqh_opt.files.sheet import Rows, Sheet, as_labels, quoted
from mqh_opt.files.summaries import Scenarios, check_summaries
from mqh_opt.files.times import Clock, clock_of
from mqh_solvers import Floats, InputError


@dataclass(frozen=True, eq=False)
class Offer:
    """A variable that is not yet read.

    Attributes:
        plan: Or why there is none, which matters only if the variable is wanted.
        kind: Which of the values of the plan's naming columns its rows have.
        column: Its column, in a long table.
    """

    name: str
    origin: str
    plan: Plan | InputError
    kind: int = 0
    column: int = 0


class Variable(NamedTuple):
    """One variable's ``values`` of shape ``(M, times)``, and what its sheet says of them."""

    origin: str
    clock: Clock
    values: Floats
    ids: NDArray[Any] | None
    weights: Floats | None


def offers_of(
    sheet: Sheet, title: str, verdict: Verdict, options: Options, reading: Reading
) -> list[Offer]:
    """Return a table's variables. A matrix that holds only one goes by its title."""
    try:
        plan = plan_of(sheet, verdict, options, reading)
    except InputError as fault:
        return [Offer(title, sheet.origin, fault)]
    sheet, names = plan.sheet, [""]
    if plan.naming:
        first = sheet.distinct(*plan.naming).first
        names = list(map(" ".join, zip(*(sheet.texts(n, first) for n in plan.naming), strict=True)))
    lone = plan.layout != LONG or (plan.naming and len(plan.body) == 1)
    columns = {plan.body[0]: ""} if lone else {n: sheet.names[n] for n in plan.body}
    return [
        Offer(f"{name} {heading}".strip() or title, sheet.origin, plan, kind, column)
        for kind, name in enumerate(names)
        for column, heading in columns.items()
    ]


def read_variables(
    offers: Sequence[Offer], deflator: Offer | None, options: Options, reading: Reading
) -> dict[Offer, Variable]:
    """Return the variables. Rows that hold several are read once for all of them."""
    read: dict[Offer, Variable] = {}
    for offer in offers:
        if isinstance(plan := offer.plan, InputError):
            raise plan
        if offer not in read:
            same = [other for other in offers if other.plan is plan and other.kind == offer.kind]
            body = [other.column for other in same] if plan.layout == LONG else plan.body
            part = plan._replace(sheet=_rows_of(plan, offer.kind), body=body)
            signed = [each.column for each in same if each is deflator]
            signed = body if signed and plan.layout != LONG else signed
            found = _read(part, signed, options, reading)
            # A matrix is one variable, even if it is asked for in two roles.
            read.update(zip(same, found * len(same), strict=False))
    return read


def _rows_of(plan: Plan, kind: int) -> Sheet:
    """Return one variable's rows, in the order in which the whole table brings up their keys."""
    if not plan.naming:
        return plan.sheet
    rows = np.flatnonzero(plan.sheet.distinct(*plan.naming).codes == kind)
    order = plan.sheet.distinct(next(n for n in (plan.label, plan.time) if n is not None)).codes
    return plan.sheet.take(rows[order[rows].argsort(kind="stable")])


def _read(
    plan: Plan, deflators: Sequence[int], options: Options, reading: Reading
) -> list[Variable]:
    """Return a variable for each column in the body of a long table, or the one of a matrix."""
    sheet, layout, label, time, weight, body, *_ = plan
    # Times that are numbers are read with the others, which show the decimal mark.
    plain = time if time is not None and np.isnan(sheet.glance(time)).mean() < 0.5 else None
    columns = [*body, *(n for n in (weight, plain) if n is not None)]
    table = sheet.numbers(columns)
    numbers = dict(zip(columns, table, strict=True))
    for role, signed in (("deflator", deflators), ("weight", [weight]), ("time", [plain])):
        for n in (n for n in signed if n is not None):
            sheet.refuse_negative(numbers[n], n, role)

    if plan.clock is not None:  # The table is wide.
        clock, rows, matrices = plan.clock, np.arange(sheet.size)[:, None], [table[: len(body)].T]
        ids = None if label is None else sheet.ids(label)
        spare.check_rows(sheet, label, ids, plan.unused, reading)
    else:
        clock, ranks = _column_times(plan, None if plain is None else numbers[plain], options)
        if label is None:  # The times run down the side.
            ids, rows = None if options.header == 0 else _header_labels(plan), _grid(plan, ranks)
            matrices = [table[: len(body), rows[0]]]
        else:
            ids, rows = sheet.ids(label, sheet.distinct(label).first), _grid(plan, ranks)
            matrices = [numbers[n][rows] for n in body]
    if (given := options.times) is not None:
        if len(given) != (size := len(clock.times)):
            raise InputError(f"{len(given)} times were given, but {sheet.origin} has {size}.")
        clock = Clock(given, "as given", "given")
    weights = None
    if weight is not None:
        weights, fault = (
            numbers[weight][rows[:, 0]],
            "a scenario needs one weight at all its times.",
        )
        if len(changed := rows[numbers[weight][rows] != weights[:, None]]):
            raise sheet.error(int(changed[0]), weight, fault)

    def place(n: int) -> str:
        where = sheet.column(body[n]) if layout == DOWN else sheet.line(int(rows[n, 0]))
        return f"{sheet.origin}, {where}"

    for values in matrices:
        check_summaries(Scenarios(values, ids, weights, place, layout != DOWN), options, reading)
    _tell(plan, len(matrices[0]), reading)
    return [Variable(sheet.origin, clock, values, ids, weights) for values in matrices]


def _tell(plan: Plan, size: int, reading: Reading) -> None:
    sheet, origin = plan.sheet, plan.sheet.origin
    reading.took(origin, "layout", f"{plan.layout}, {LAYOUTS[plan.layout]}")
    if plan.naming:
        reading.took(origin, "variables", f"named by {', '.join(map(sheet.column, plan.naming))}")
    reading.took_scenarios(sheet, size, plan.label)
    if plan.weight is not None:
        reading.took(origin, "weights", sheet.column(plan.weight))
    for n in plan.unused:
        missing = ["weight"] if plan.weight is None and plan.layout != DOWN else []
        spare.pass_over(sheet, n, missing, reading)
    if plan.doubt:
        reading.doubt(plan.doubt)


def _header_labels(plan: Plan) -> NDArray[Any]:
    names = [plan.sheet.names[n] for n in plan.body]
    if len(set(names)) < len(names):
        raise InputError(
            f"{plan.sheet.origin} is read as {DOWN}, but its header ({quoted(names)}) repeats a "
            "scenario's label. If it has no header, say so with header=0."
        )
    return as_labels(names)


def _column_times(plan: Plan, numbers: Floats | None, options: Options) -> tuple[Clock, Rows]:
    """Return the rising times of a table that has them down the side, and each row's among them."""
    sheet, column = plan.sheet, plan.time
    if column is None:
        if options.times is None and len({sheet.text(0, n) for n in plan.body}) > 1:
            raise InputError(
                f"{sheet.origin} shows no times. Name their column with time=..., or give them "
                "with times=..."
            )
        return Clock.counting(sheet.size), np.arange(sheet.size)
    first, codes = sheet.distinct(column)
    texts = sheet.texts(column, first)
    clock = clock_of(texts) if numbers is None else Clock(numbers[first], "in the file's own unit")
    if clock is None and options.times is None:
        raise InputError(
            f"In {sheet.origin}, {sheet.column(column)} ({quoted(texts)}) does not hold times in "
            "one unit, or dates in which day and month can be told apart. Give the times with "
            "times=..., or name another column with time=..."
        )
    clock = clock or Clock.counting(len(first))
    times, ranks = np.unique(clock.times, return_inverse=True)
    return clock._replace(times=times), ranks[codes]


def _grid(plan: Plan, time: Rows) -> Rows:
    """Return the row of each scenario at each time, given each row's time, in any order."""
    sheet, label, column, width = plan.sheet, plan.label, plan.time or 0, int(time.max()) + 1
    scenario = np.zeros_like(time) if label is None else sheet.distinct(label).codes
    size, places = int(scenario.max()) + 1, scenario * width + time
    rows = places.argsort(kind="stable")
    places = places[rows]

    def pair(row: int, when: int) -> str:
        who = "" if label is None else f"scenario {quoted([sheet.text(row, label)])} at "
        return f"{who}time {sheet.text(when, column)}"

    if len(twice := np.flatnonzero(np.diff(places) == 0)):
        one, other = map(int, rows[twice[0] : twice[0] + 2])
        raise InputError(
            f"{sheet.origin} has {pair(one, one)} twice, on {sheet.line(one)} and "
            f"{sheet.line(other)}. Keep one row per scenario and time, or choose rows by a "
            "column's value with where=..."
        )
    if len(rows) != size * width:
        lacking, when = divmod(int((places == np.arange(len(rows))).sum()), width)
        having, row = np.flatnonzero(time == when).tolist(), int((scenario == lacking).argmax())
        raise InputError(
            f"{sheet.origin} has no row for {pair(row, having[0])}, "
            f"which {len(having):,} of the {size:,} scenarios have, first on "
            f"{sheet.line(having[0])}. Every scenario needs the same times."
        )
    return rows.reshape(size, width)
