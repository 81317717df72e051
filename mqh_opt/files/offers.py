"""The variables that a table offers. Where they share its rows, the side columns name them."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from mqh_opt.files import spare
from mqh_opt.files.layouts import LAYOUTS, LONG, WIDE, Plan
from mqh_opt.files.options import Options
from mqh_opt.files.reading import Reading
from mqh_opt.files.selection import among, without_summaries
from mqh_opt.files.sheet import Distinct, Sheet, quoted
from mqh_opt.files.times import is_dated
from mqh_solvers import InputError


class Offer(NamedTuple):
    """A variable that is not yet read: a whole matrix, or one column of a long table."""

    name: str
    origin: str
    part: Callable[[], Plan]
    column: int | None


def offers_of(plan: Plan, title: str, options: Options, reading: Reading) -> list[Offer]:
    """Return a table's variables. A matrix that holds only one goes by its title."""
    plan = _without_summaries(plan, options, reading)
    sheet, keys = plan.sheet, [n for n in (plan.label, plan.time) if n is not None]
    reading.took(sheet.origin, "layout", f"{plan.layout}, {LAYOUTS[plan.layout]}")
    naming = _naming(plan, keys, reading)
    parts: dict[str, Callable[[], Plan]] = {"": lambda: plan}
    if naming:
        reading.took(sheet.origin, "variables", f"named by {', '.join(map(sheet.column, naming))}")
        kinds, order = _joint(sheet, naming), sheet.distinct(keys[0]).codes

        def part(kind: int) -> Plan:
            rows = np.flatnonzero(kinds.codes == kind)
            return plan._replace(sheet=sheet.take(rows[order[rows].argsort(kind="stable")]))

        words = zip(*(sheet.texts(n, kinds.first) for n in naming), strict=True)
        parts = {" ".join(each): cache(partial(part, kind)) for kind, each in enumerate(words)}
    if plan.layout != LONG:
        return [Offer(name or title, sheet.origin, part, None) for name, part in parts.items()]
    lone = naming and len(plan.body) == 1
    return [
        Offer(name if lone else f"{name} {sheet.names[n]}".strip(), sheet.origin, part, n)
        for name, part in parts.items()
        for n in plan.body
    ]


def _without_summaries(plan: Plan, options: Options, reading: Reading) -> Plan:
    sheet = plan.sheet
    if plan.layout in (WIDE, LONG):
        return plan._replace(sheet=without_summaries(sheet, plan.label, options, reading))
    dropped = among([sheet.names[n] for n in plan.body], options.summaries or ())
    for column in np.compress(dropped, plan.body):
        reading.passed(sheet, column, "is a summary")
    return plan._replace(body=np.compress(~dropped, plan.body).tolist())


def _joint(sheet: Sheet, columns: Sequence[int]) -> Distinct:
    return reduce(Distinct.paired, map(sheet.distinct, columns))


def _naming(plan: Plan, keys: Sequence[int], reading: Reading) -> list[int]:
    """Return the side columns that say which variable a row holds, and account for the others."""
    sheet, values = plan.sheet, {n: plan.sheet.distinct(n) for n in plan.side}
    grouping = [n for n in plan.side if values[n].size > 1 and values[n].repeats]
    grouping = [n for n in grouping if sheet.names[n] or spare.is_text(sheet, n)]
    naming = []
    if keys and grouping and (rows := _joint(sheet, keys)).repeats:
        naming = [n for n in grouping if rows.paired(values[n]).size > rows.size]
    # Numbers or dates alone would be the times of a long table.
    if not any(spare.is_text(sheet, n) and not is_dated(sheet.texts(n)) for n in naming):
        naming = []
    for n in (n for n in plan.side if n not in naming):
        label = not sheet.names[n] or n in sheet.known_as("scenario") or spare.is_counter(sheet, n)
        if values[n].size == 1:
            reading.passed(sheet, n, f"is always {quoted([sheet.text(0, n)])}")
        elif plan.layout == LONG or label or spare.is_text(sheet, n):
            reading.passed(sheet, n, "holds labels or text")
            if plan.layout != LONG and n in grouping and not naming:
                spare.doubt_groups(sheet, n, values[n], reading)
        else:
            raise InputError(
                f"In {sheet.origin}, {sheet.column(n)} has no role. Give it one with weight=..., "
                "scenario=... or, in a long table, with time=..., or pass over it with "
                f"ignore={sheet.names[n]!r}."
            )
    return naming
