"""Signs that a supposed scenario sums up the others: in its label, and in its numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files.notation import has_digit
from mqh_opt.files.options import Options
from mqh_opt.files.reading import Reading
from mqh_opt.files.sheet import quoted
from mqh_solvers import Floats, InputError

# Rows at each end in which a summary is looked for, columns that are compared, and rows that
# show how far the scenarios lie apart.
_EDGE, _COLUMNS, _SAMPLE = 8, 16, 1000
# A rounded summary is within this share of the scenarios' spread.
_CLOSE = 0.01
# Numbers alone mark a row only if chance would bring it so close this rarely.
_CHANCE = 1e-5
_NO_DIGITS = dict.fromkeys(map(ord, "0123456789"))
# Labels such as 0x1F and 12b, which number a scenario as 7 does.
_CODE = re.compile(r"-?\d[\da-fx]*([.,]0*)?", re.IGNORECASE)


class Scenarios(NamedTuple):
    """A row of ``values`` per scenario. ``place`` says where in the file one of them is."""

    values: Floats
    labels: NDArray[Any] | None
    weights: Floats | None
    place: Callable[[int], str]

    def label(self, row: int) -> Any:
        """Return what the option `summaries` calls a row."""
        return row + 1 if self.labels is None else self.labels[row : row + 1].tolist()[0]


def check_summaries(found: Scenarios, options: Options, reading: Reading) -> None:
    """Refuse what is clearly a summary, and doubt what may be one."""
    if options.summaries == ():
        return
    found = found._replace(values=found.values[:, :: -(found.values.shape[1] // _COLUMNS + 1)])
    numbered, odd = _pattern(found.labels)
    signs = _by_label(found, odd, options) if odd else _by_numbers(found, numbered=numbered)
    for row, sign, sure in sorted(signs, key=lambda sign: not sign[2])[:1]:
        labels = [*(options.summaries or ()), *map(found.label, odd or [row])]
        name = "this" if found.labels is None else quoted([str(found.label(row))])
        message = (
            f"{found.place(row)}: {name} {sign}, and looks like a summary of them. Delete it, or "
            f"pass over it with summaries={list(dict.fromkeys(labels))}. If all are scenarios, "
            "say so with summaries=[]."
        )
        if sure:
            raise InputError(message)
        reading.doubt(message)


def _pattern(labels: NDArray[Any] | None) -> tuple[bool, list[int]]:
    """Return whether most labels are numbered alike, as S1 and S2 are, and the few that are not."""
    if labels is None or labels.dtype != object:
        return labels is not None and np.ptp(labels) < len(labels), []
    shapes = "\0".join(labels).translate(_NO_DIGITS).split("\0")
    usual, count = Counter(shapes).most_common(1)[0]
    if 2 * count <= len(labels) or count < 2 or not has_digit(labels[shapes.index(usual)]):
        return False, []
    odd = [n for n, shape in enumerate(shapes) if shape != usual] if count < len(labels) else []
    odd = [n for n in odd if not _CODE.fullmatch(labels[n])]
    return True, odd if len(odd) <= 4 * _EDGE else []


def _by_label(
    found: Scenarios, odd: list[int], options: Options
) -> Iterator[tuple[int, str, bool]]:
    """Yield each row with an odd label that may be a summary, why, and whether that is sure."""
    body = np.delete(found.values, odd, axis=0)
    weights = None if found.weights is None else np.delete(found.weights, odd)
    spread, varied = body.std(axis=0), np.ptp(body, axis=0) > 0
    usual = {"sum": body.sum(axis=0), "mean": body.mean(axis=0)}
    usual["standard deviation"] = body.std(axis=0, ddof=1)
    if weights is not None and weights.any():
        usual["weighted mean"] = np.average(body, 0, weights)
    if varied.sum() > 1:  # In a single column, many a scenario has these values.
        usual |= {"largest": body.max(axis=0), "least": body.min(axis=0)}
        usual["median"] = np.median(body, axis=0)
    shapes = Counter(found.label(row).translate(_NO_DIGITS) for row in odd)
    last = int(np.delete(np.arange(len(found.values)), odd)[-1])
    for before, row in zip([-1, *odd], odd, strict=False):
        label, values = found.label(row), found.values[row]
        part = {"subtotal": found.values[before + 1 : row].sum(axis=0)} if row - before > 2 else {}
        names = [
            name
            for name, figure in (usual | part).items()
            if (np.abs(values - figure) <= _CLOSE * spread)[varied].all()
        ] + ["quantile"] * _is_quantile(label, values[varied], body[:, varied])
        # A central scenario often comes first, and "up 1, up 2" may follow "down 1, down 2".
        central = odd == [0] and (np.abs(values - usual["mean"]) <= 10 * spread + 1e-12).all()
        alone = not central and (shapes[label.translate(_NO_DIGITS)] == 1 or not has_digit(label))
        if names and varied.any():
            yield row, f"holds the {names[0]} of the other scenarios", True
        elif alone and options.summaries is None:
            footer = row > last and found.label(last).isdecimal() and not has_digit(label)
            yield row, "is not numbered like the other scenarios", footer


def _is_quantile(label: str, values: Floats, body: Floats) -> bool:
    """Whether the values are the quantile that a label such as VaR 99.5 or P5 states."""
    found = re.search(r"\d+([.,]\d+)?", label)
    number = float(found[0].replace(",", ".")) if found else 0.0
    # The labels "stress 1" and "stress 2" state none.
    if not (0 < number < 100 and (number >= 5 or number % 1)):
        return False
    share, slack = number if number < 1 else number / 100, 1 / len(body)
    below, reached = (body < values).mean(axis=0), (body <= values).mean(axis=0)
    inside = ((reached > 0) & (below < 1)).all()
    return bool(inside) and any(
        ((below - slack <= p) & (p <= reached + slack)).all() for p in (share, 1 - share)
    )


def _by_numbers(found: Scenarios, *, numbered: bool) -> Iterator[tuple[int, str, bool]]:
    """Yield each row near an end that is the sum or the mean of the rows further in."""
    size, values = len(found.values), found.values
    weights = np.ones(min(size, _EDGE)) if found.weights is None else found.weights
    total = values.sum(axis=0)
    weighted = None if found.weights is None else (weights @ values, weights.sum())
    for rows in (range(size), range(size)[::-1]):
        for depth in range(1, min(_EDGE, size - 3) + 1):
            edge, sample = list(rows[:depth]), values[:: rows.step][depth : depth + _SAMPLE]
            inner = total - values[edge].sum(axis=0)
            figures = [("sum", inner), ("mean", inner / (size - depth))]
            if weighted is not None and (mass := weighted[1] - weights[edge].sum()) > 0:
                figures.append(("mean", (weighted[0] - weights[edge] @ values[edge]) / mass))
            spread = np.abs(sample - figures[1][1]).mean(axis=0)
            varied = spread > 1e-9 * np.abs(figures[1][1])
            for name, figure in figures if varied.any() else ():
                scale = np.maximum(spread, np.abs(figure)) if name == "sum" else spread
                errors = np.abs(values[edge] - figure)[:, varied] / scale[varied]
                for n in np.flatnonzero(errors.max(axis=1) <= _CLOSE):
                    # Columns that move together are one witness, and a short one is weak.
                    rank = max(np.linalg.matrix_rank((sample - sample[0])[:, varied]), 1)
                    strong = rank > 1 or size - depth >= 10
                    rare = np.sort(errors[n])[-rank:].prod() <= _CHANCE
                    twin = (sample == values[edge[n]]).all(axis=1).any()
                    if rare and not twin and (strong or (size > 4 and depth == 1 and not numbered)):
                        sure = strong and name == "sum" and not numbered
                        yield edge[n], f"holds the {name} of the other scenarios", sure
