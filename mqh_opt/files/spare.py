"""What the columns that nobody asked for reveal: a counter, pooled rows, a lost deflator."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mqh_opt.files.notation import has_digit, rough
from mqh_opt.files.reading import Reading
from mqh_opt.files.sheet import Distinct, Sheet, quoted
from mqh_solvers import Floats, InputError

_HINTS = {"deflator": ("deflat", "discount"), "weight": ("weight", "probab")}
# A deflator's mean is the price of a bond. Weights that average more than this are rare, and
# amounts of money common.
_DEFLATOR_MEAN, _WEIGHT_MEAN = 2, 20
# In fewer rows, amounts and weights may run 1, 2, 3 by chance.
_MANY = 20


def counts(values: Floats) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    if len(values) < 3 or np.ptp(values) != len(values) - 1 or values[0] % 1:
        return False
    return bool((np.diff(values) == 1).all() or (np.diff(np.sort(values)) == 1).all())


def rises(values: NDArray[Any]) -> bool:
    """Whether each value is above the one before."""
    return bool((values[1:] > values[:-1]).all())


def differ(labels: NDArray[Any]) -> bool:
    """Whether no label repeats."""
    return (
        len(set(labels)) == len(labels)
        if labels.dtype == object
        else rises(labels) or rises(np.sort(labels))
    )


def is_counter(sheet: Sheet, column: int) -> bool:
    """Whether a column numbers the rows. In a short table, only the first can be told to."""
    if sheet.size < _MANY and any(sheet.names[:column]):
        return False
    return not (sheet.glance(column) % 1 > 0).any() and counts(sheet.rough(column))


def is_text(sheet: Sheet, column: int) -> bool:
    """Whether a column holds words or labels such as S1, and not amounts in some form."""
    texts = sheet.texts(column)
    worded = all(text[:1].isalpha() for text in texts) and any(map(has_digit, texts))
    return worded or sheet.is_remarks(column)


def literal(text: str) -> str:
    """Return a cell as the user would type it in an option."""
    number = rough([text])[0]
    return f"{number:.15g}" if number == number else repr(text)


def check_rows(sheet: Sheet, label: int | None, spare: Sequence[int], reading: Reading) -> None:
    """Refuse rows that pool several years or runs, and doubt other labels that repeat."""
    groups = {n: found for n in spare if (found := _groups(sheet, n)) is not None}
    even = [n for n in groups if _is_even(sheet, n, groups[n])]
    labels = None if label is None else _groups(sheet, label)
    if labels is None and len(even) > 1:  # Under any name, one of them may be the label.
        label = max(even, key=lambda n: groups[n].size)
        labels = groups[label]
    if label is not None and labels is not None:
        for n in sorted(groups, key=lambda n: groups[n].size):
            if n != label and not labels.paired(groups[n]).repeats:
                raise InputError(
                    f"{_repeated(sheet, label, labels)}, told apart by {sheet.column(n)}. "
                    + _keep(sheet, n, groups[n], [label, n])
                )
        # Frames that were joined end to end repeat their index, and nobody means anything by it.
        if label not in groups and (sheet.names[label] or not sheet.text(0, label).isdecimal()):
            reading.doubt(
                f"{_repeated(sheet, label, labels)}. If each row is a scenario of its own, pass "
                f"over the labels with ignore={sheet.names[label]!r}. If not, keep some rows "
                "with where=..."
            )
    timed = [n for n in sheet.known_as("time") if n in groups]
    for n in sorted([*timed, *even], key=lambda n: groups[n].size)[:1]:
        doubt_groups(sheet, n, groups[n], reading)


def doubt_groups(sheet: Sheet, column: int, groups: Distinct, reading: Reading) -> None:
    """Doubt that rows which a column divides into groups are all scenarios of one kind."""
    reading.doubt(
        f"In {sheet.origin}, {sheet.column(column)} repeats its values "
        f"{quoted(sheet.texts(column, groups.first[:100]))}, so the rows may pool several times, "
        f"runs or variables. {_keep(sheet, column, groups, [column])}"
    )


def _groups(sheet: Sheet, column: int) -> Distinct | None:
    """Return a column's values, if they differ and yet repeat."""
    glance = sheet.glance(column)
    if (glance % 1 > 0).any() and len(set(glance)) == len(glance):
        return None
    if not np.isnan(glance).any():
        values = sheet.rough(column)
        if len(values) == sheet.size and rises(values):
            return None
    found = sheet.distinct(column)
    return found if found.size > 1 and found.repeats else None


def _is_even(sheet: Sheet, column: int, groups: Distinct) -> bool:
    """Whether a column's values are labels or times, each in as many rows as the others."""
    if np.ptp(np.bincount(groups.codes)):
        return False
    texts = sheet.texts(column, groups.first[:1000])
    numbers = np.sort(rough(texts))
    if np.isnan(numbers).any():
        return all(map(has_digit, texts))
    return bool(numbers[0] == 0 or (numbers[0] > 0 and (np.diff(numbers) == 1).all()))


def _repeated(sheet: Sheet, label: int, labels: Distinct) -> str:
    again = int((labels.first[labels.codes] != np.arange(sheet.size)).argmax())
    return (
        f"In {sheet.origin}, {sheet.column(label)} repeats the label "
        f"{quoted([sheet.text(again, label)])}, on "
        f"{sheet.line(int(labels.first[labels.codes[again]]))} and {sheet.line(again)}"
    )


def _keep(sheet: Sheet, column: int, groups: Distinct, ignored: Sequence[int]) -> str:
    value = literal(sheet.text(int(groups.first[-1]), column))
    return (
        f"Keep the rows of one value, as with where={{{sheet.names[column]!r}: {value}}}. If each "
        f"row is a scenario, say so with ignore={[sheet.names[n] for n in ignored]}."
    )


def is_weight(sheet: Sheet, column: int, label: int) -> bool:
    """Whether a column of a long table is the same at all of a scenario's times, as weights are."""
    if len(set(zip(sheet.texts(label), sheet.texts(column), strict=True))) > len(
        set(sheet.texts(label))
    ):
        return False
    values, (first, codes) = sheet.rough(column), sheet.distinct(label)
    steady = len(values) == sheet.size > len(first) and np.array_equal(values[first][codes], values)
    return steady and bool(roles_of(values[first], ["weight"]))


def pass_over(sheet: Sheet, column: int, missing: Collection[str], reading: Reading) -> None:
    """Say why a column is not used, and doubt it if it could play a role that no column has."""
    name = sheet.names[column]
    if not name or column in sheet.known_as("scenario"):
        reading.passed(sheet, column, "is a further label")
    elif is_counter(sheet, column):
        reading.passed(sheet, column, "counts the rows")
    else:
        values = sheet.rough(column)
        reading.passed(sheet, column, "was not asked for" if len(values) else "holds no numbers")
        hinted = [role for role in missing if any(hint in name.lower() for hint in _HINTS[role])]
        if column not in sheet.known_as("time"):
            doubt_role(sheet, column, hinted or roles_of(values, missing), reading)


def is_deflator_beside(values: Floats, amounts: Floats) -> bool:
    """Whether these numbers are of a deflator's size, and far smaller than the amounts."""
    small = values.mean() < min(_DEFLATOR_MEAN, amounts.mean() / _WEIGHT_MEAN)
    return bool(small and values.min() > 0 and np.ptp(values) > 0)


def roles_of(values: Floats, missing: Collection[str]) -> list[str]:
    """Return the roles, among those that no column has, which these numbers could play."""
    if not len(values) or values.min() < 0 or not values.any():
        return []
    mean, positive, varied = values.mean(), values.min() > 0, np.ptp(values) > 0
    shares = any(abs(values.sum() / total - 1) < 1e-3 for total in (1, 100))
    # Without a deflator, any positive column is in doubt: some are kept on a scale of 100.
    could = {
        "deflator": positive and (varied or (mean != 1 and mean < _DEFLATOR_MEAN)),
        "weight": varied
        and (shares or (positive and (mean < _WEIGHT_MEAN or "deflator" in missing))),
    }
    return [role for role in missing if could[role]]


def doubt_role(sheet: Sheet, column: int, roles: Sequence[str], reading: Reading) -> None:
    """Doubt that a column which could play these roles is rightly unused."""
    if roles:
        name = sheet.names[column]
        uses = " or ".join(f"{role}={name!r}" for role in roles)
        reading.doubt(
            f"In {sheet.origin}, {sheet.column(column)} is not used as the "
            f"{' or the '.join(roles)}, though it could be, so every {' and '.join(roles)} is 1. "
            f"Use it with {uses}, or pass over it with ignore={name!r}."
        )
