"""A generator's variables, in any layout, as matrices of scenarios by times."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files import spare
from mqh_opt.files.layouts import DOWN, LONG, WIDE, Plan
from mqh_opt.files.notation import rough
from mqh_opt.files.options import Options
from mqh_opt.files.reading import Reading
from mqh_opt.files.sheet import Rows, Sheet, as_labels, quoted
from mqh_opt.files.summaries import Scenarios, check_summaries
from mqh_opt.files.times import Clock, clock_of, word_of
from mqh_solvers import Floats, InputError

_SETTLE = "Give the times with times=..."
_WIDE_OR_LONG = (
    "A wide table needs a header of rising times, such as 0, 1, 2, whose line can be given with "
    "header=..., or the times themselves with times=... If it has no header, say so with header=0. "
    "A long table needs a column of times, which can be named with time=..."
)


class Variable(NamedTuple):
    """One variable's ``values`` of shape ``(M, times)``, and what its sheet says of them."""

    origin: str
    clock: Clock
    values: Floats
    ids: NDArray[Any] | None
    weights: Floats | None


class Reader(NamedTuple):
    """Reads tables by their plans. ``times`` are the user's, which replace those of the file."""

    options: Options
    times: Floats | None
    reading: Reading

    def read(self, plan: Plan, columns: Sequence[Any], deflator: int | None) -> list[Variable]:
        """Return a variable for each column of a long table, or each ``None`` for a matrix.

        ``deflator`` is the position among them of the one that must not be negative.
        """
        sheet, reading = plan.sheet, self.reading
        if plan.layout == LONG:
            variables, place = self._long(plan, columns, deflator)
        else:
            variable, place = (self._wide if plan.layout == WIDE else self._down)(plan)
            variables = [variable] * len(columns)
            if deflator is not None:
                lines = variable.values.T if plan.layout == WIDE else variable.values
                for values, column in zip(lines, plan.body, strict=True):
                    sheet.refuse_negative(values, column, "deflator")
        for each in variables:
            check_summaries(
                Scenarios(each.values, each.ids, each.weights, place), self.options, reading
            )
        labelled = "" if plan.label is None else f", labelled by {sheet.column(plan.label)}"
        reading.took(sheet.origin, "scenarios", f"{len(variables[0].values):,}{labelled}")
        if plan.weight is not None:
            reading.took(sheet.origin, "weights", sheet.column(plan.weight))
        return variables

    def _clock(self, sheet: Sheet, size: int, own: Callable[[], Clock]) -> Clock:
        if self.times is None:
            return own()
        if len(self.times) != size:
            raise InputError(f"{len(self.times)} times were given, but {sheet.origin} has {size}.")
        return Clock(self.times, "as given", "given")

    def _wide(self, plan: Plan) -> tuple[Variable, Callable[[int], str]]:
        sheet, label, body = plan.sheet, plan.label, plan.body
        if self.options.header is None and (sheet.numbered or self.times is None):
            _refuse_path_as_header(sheet, body)
        clock = self._clock(sheet, len(body), lambda: _header_times(sheet, body))
        numbers = sheet.numbers(body if plan.weight is None else [*body, plan.weight])
        weights = ids = None
        if plan.weight is not None:
            sheet.refuse_negative(weights := numbers[-1], plan.weight, "weight")
        if label is not None:
            if not spare.differ(ids := sheet.ids(label)):
                spare.check_rows(sheet, label, [], self.reading)
            if (
                sheet.labelled(self.options.scenario) is None
                and (sheet.glance(label) % 1 > 0).any()
            ):
                spare.doubt_role(sheet, label, ["weight"] * (weights is None), self.reading)
        variable = Variable(sheet.origin, clock, numbers[: len(body)].T, ids, weights)
        return variable, lambda row: f"{sheet.origin}, {sheet.line(row)}"

    def _down(self, plan: Plan) -> tuple[Variable, Callable[[int], str]]:
        sheet, time, body = plan.sheet, plan.time, plan.body
        values = sheet.numbers(body)

        def own() -> Clock:
            if time is not None:
                return _column_times(sheet, time, np.arange(sheet.size), rising=True)
            if np.ptp(values[:, 0]):
                raise InputError(
                    f"{sheet.origin} shows no times. Name their column with time=... {_SETTLE}"
                )
            return Clock.counting(sheet.size)

        clock, names = self._clock(sheet, sheet.size, own), [sheet.names[n] for n in body]
        ids = None if self.options.header == 0 else as_labels(names)
        if ids is not None and not spare.differ(ids):
            raise InputError(
                f"{sheet.origin} is read as {DOWN}, but its header ({quoted(names)}) repeats a "
                "scenario's label. If it has no header, say so with header=0."
            )
        variable = Variable(sheet.origin, clock, values, ids, None)
        return variable, lambda n: f"{sheet.origin}, {sheet.column(body[n])}"

    def _long(
        self, plan: Plan, columns: Sequence[int], deflator: int | None
    ) -> tuple[list[Variable], Callable[[int], str]]:
        """The rows may come in any order."""
        sheet, label, time = plan.sheet, plan.label, plan.time
        assert label is not None
        assert time is not None
        wanted = [*columns, *([] if plan.weight is None else [plan.weight])]
        # Times that are numbers are read with the others, which show the decimal mark.
        plain = not np.isnan(sheet.glance(time)).all()
        numbers = sheet.numbers([*wanted, time] if plain else wanted)
        if deflator is not None:
            sheet.refuse_negative(numbers[deflator], columns[deflator], "deflator")
        scenarios, moments = sheet.distinct(label), sheet.distinct(time)
        if plain:
            sheet.refuse_negative(numbers[-1], time, "time")
            stated = Clock(numbers[-1][moments.first], "in the file's own unit")
        elif self.times is not None and clock_of(sheet.texts(time, moments.first)) is None:
            stated = Clock.counting(moments.size)
        else:
            stated = _column_times(sheet, time, moments.first, rising=False)
        times, ranks = np.unique(stated.times, return_inverse=True)
        clock = self._clock(sheet, len(times), lambda: stated._replace(times=times))
        ids = sheet.ids(label, scenarios.first)
        rows = _grid(sheet, ids, scenarios.codes, time, ranks[moments.codes])
        weights = None
        if plan.weight is not None:
            sheet.refuse_negative(stacked := numbers[len(columns)], plan.weight, "weight")
            weights = stacked[rows[:, 0]]
            if len(changed := rows[stacked[rows] != weights[:, None]]):
                fault = "a scenario needs one weight at all its times."
                raise sheet.error(int(changed[0]), plan.weight, fault)
        variables = [
            Variable(sheet.origin, clock, values[rows], ids, weights)
            for values in numbers[: len(columns)]
        ]
        return variables, lambda n: f"{sheet.origin}, {sheet.line(int(rows[n, 0]))}"


def _refuse_path_as_header(sheet: Sheet, body: Sequence[int]) -> None:
    """Refuse a header of numbers that is more like the rows below it than like times."""
    names = [sheet.names[n] for n in body]
    header = np.array(rough(names))
    if np.isnan(header).any():
        return
    steps = np.diff(header)
    even = (
        len(steps) > 1
        and np.ptp(steps) <= 0.2 * steps[0]
        and min(abs(header[0]), abs(header[0] - steps[0])) <= 0.1 * steps[0]
    )
    if spare.rises(header) and (even or (header[0] <= 1 and not (header % 1).any())):
        return
    block = np.array([sheet.glance(n) for n in body[:30]])
    low, high = block.min(axis=1), block.max(axis=1)
    slack = (high - low) * min(4 / block.shape[1], 1)
    near = (low - slack <= header[:30]) & (header[:30] <= high + slack)
    if near.all() or (low[0] == high[0] == header[0] != 0) or not spare.rises(header):
        raise InputError(
            f"The header of {sheet.origin} ({quoted(names)}) looks like a path, not a row of "
            "rising times. If there is no header, say so with header=0. If these are the times, "
            + ("give their line with header=..." if sheet.numbered else "give them with times=...")
        )


def _header_times(sheet: Sheet, body: Sequence[int]) -> Clock:
    names = [sheet.names[n] for n in body]
    # In V1, V2, V3 the first may be the labels, and then the numbers are not the times.
    longer = clock_of([sheet.names[body[0] - 1], *names]) if body[0] else None
    shifted = longer is not None and (longer.kind == "counted" or longer.times[0] == 0)
    if shifted or word_of(names[0]) == "column":
        return Clock.counting(len(body))
    clock = clock_of(names)
    if clock is not None and spare.rises(clock.times):
        return clock
    for column, name in zip(body, names, strict=True):
        if not any(map(str.isdigit, name)):
            raise InputError(
                f"In {sheet.origin}, {sheet.column(column)} is no time. Pass over it with "
                f"ignore={name!r}, or use it with weight=... {_WIDE_OR_LONG}"
            )
    raise InputError(
        f"The header of {sheet.origin} ({quoted(names)}) is not a row of rising times in one unit, "
        f"or of dates in which day and month can be told apart. {_WIDE_OR_LONG}"
    )


def _column_times(sheet: Sheet, column: int, rows: Rows, *, rising: bool) -> Clock:
    texts = sheet.texts(column, rows)
    clock = clock_of(texts)
    if clock is None or (rising and not spare.rises(clock.times)):
        raise InputError(
            f"In {sheet.origin}, {sheet.column(column)} ({quoted(texts)}) does not hold "
            f"{'rising ' * rising}times in one unit, or dates in which day and month can be told "
            f"apart. {_SETTLE} If another column labels the scenarios, name it with scenario=..."
        )
    return clock


def _grid(sheet: Sheet, ids: NDArray[Any], scenario: Rows, column: int, time: Rows) -> Rows:
    """Return the row of each scenario at each time, given each row's scenario and time."""
    width = int(time.max()) + 1
    places = scenario * width + time
    rows = places.argsort(kind="stable")
    places = places[rows]
    if len(twice := np.flatnonzero(np.diff(places) == 0)):
        one, other = map(int, rows[twice[0] : twice[0] + 2])
        raise InputError(
            f"{sheet.origin} has scenario {quoted([str(ids[scenario[one]])])} at time "
            f"{sheet.text(one, column)} twice, on {sheet.line(one)} and {sheet.line(other)}. Keep "
            "one row per scenario and time, or choose rows by a column's value with where=..."
        )
    if len(rows) != len(ids) * width:
        lacking, when = divmod(int((places == np.arange(len(rows))).sum()), width)
        having = np.flatnonzero(time == when)
        raise InputError(
            f"{sheet.origin} has no row for scenario {quoted([str(ids[lacking])])} at time "
            f"{sheet.text(int(having[0]), column)}, which {len(having):,} of the {len(ids):,} "
            f"scenarios have, first on {sheet.line(int(having[0]))}. Every scenario needs the "
            "same times."
        )
    return rows.reshape(len(ids), width)
