"""Validation of user input, done once at the boundary."""

import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date, timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mqh_solvers import Floats, InputError, read_only

Seed: TypeAlias = int | np.random.Generator | None

MAX_LEVELS = 256
# Amounts that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-12
# Large arrays are checked in blocks, which fit the cache and need no large temporary.
_BLOCK = 1 << 14
_IN_YEARS = "Give a time in years, as in (end - start) / np.timedelta64(365, 'D')."
UNCROSS = (
    "List the levels lowest first. If one can fall below the floor or the level before it, as "
    "a net amount can, raise it to that, as in np.maximum(net, 0)."
)


def number(value: object, name: str) -> float:
    """Return a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.timedelta64 | np.datetime64 | timedelta | date):
        raise TypeError(f"{name} must be a number, not {value!r}. {_IN_YEARS}")
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(value: object, name: str) -> float:
    """Return a finite float above 0."""
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {result:g}.")
    return result


def count(value: object, name: str, least: int = 1) -> int:
    """Return a whole number, which may be written as a float such as ``1e6``."""
    whole = int(value) if isinstance(value, numbers.Integral) else number(value, name)
    if isinstance(value, bool) or whole != int(whole) or whole < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(whole)


def seed(value: Seed) -> int:
    """Return an integer seed: the one given, the next of a generator, or else a fresh one."""
    if value is None or isinstance(value, np.random.Generator):
        # 53 bits survive a round trip through any JSON reader.
        return int(np.random.default_rng(value).integers(1 << 53))
    if not isinstance(value, numbers.Real | np.ndarray):
        raise TypeError(
            "seed must be a whole number or a NumPy Generator, such as np.random.default_rng(0), "
            f"not {type(value).__name__}."
        )
    return count(value, "seed", 0)


def choice(value: str, name: str, options: Collection[str]) -> str:
    """Return one of the options."""
    if value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def fields(frozen: object, **rules: Callable[[Any, str], object]) -> None:
    """Replace each named field of a frozen dataclass with what its check returns."""
    for name, check in rules.items():
        object.__setattr__(frozen, name, check(getattr(frozen, name), name))


def floats(values: ArrayLike, name: str) -> Floats:
    """Return a read-only array of doubles, without a copy where none is needed."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill or remove them.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}. {_IN_YEARS * (array.dtype.kind != 'c')}")
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(values.isna(), np.nan, array)  # pandas' NA, which is no float.
        return read_only(array.astype(np.float64, copy=False))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None


def vector(values: ArrayLike, name: str) -> Floats:
    """Return a finite, non-empty, one-dimensional copy."""
    array = floats(values, name)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty list, but has shape {array.shape}.")
    finite(array, name)
    return read_only(array.copy())


def dates(given: Any, name: str, most: int, *, from_today: bool = False) -> int | tuple[float, ...]:
    """Return a number of dates, or their rising times."""
    listed = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    if (size := len(given) if listed else count(given, name)) > most:
        raise InputError(f"{size:,} {name} are more than the limit of {most:,}. Use fewer.")
    if not listed:
        return size
    return tuple(times(given, name, from_today=from_today).tolist())


def times(given: ArrayLike, name: str, *, from_today: bool = False) -> Floats:
    """Return times that rise from 0, or unless ``from_today`` from later."""
    array = vector(given, name)
    if array[0] < 0 or (from_today and array[0] > 0) or (np.diff(array) <= 0).any():
        rising = "times in years that rise from 0" if from_today else "rising times from 0 on"
        raise InputError(f"{name} must be {rising}, not {np.array2string(array, threshold=12)}.")
    return array


def finite(array: Floats, name: str) -> None:
    """Refuse NaN and infinity, naming the first row that holds one."""
    rows = _BLOCK * max(16 // max(array[:1].size, 1), 1)
    for start in range(0, len(array), rows):
        good = np.isfinite(array[start : start + rows])
        if not good.all():
            row = start + int(np.argwhere(~good)[0, 0])
            raise InputError(f"{name} must be finite, but row {row} is {array[row]}.")


def factors(values: ArrayLike, name: str, size: int) -> Floats:
    """Return one finite, non-negative number per scenario."""
    array = floats(values, name)
    if array.shape != (size,):
        raise InputError(
            f"{name} must have shape ({size},), one per scenario, but has shape {array.shape}."
        )
    finite(array, name)
    if array.min() < 0:
        row = int(np.argmax(array < 0))
        raise InputError(f"{name} must not be negative, but row {row} is {array[row]}.")
    return array


def labels_along(array: Any, axis: int) -> Any:
    """Return the index of one axis of a pandas or xarray object, or ``None`` if it has none."""
    if hasattr(array, "indexes") and array.ndim:
        return array.indexes.get(array.dims[axis])
    return array.axes[axis] if hasattr(array, "iloc") else None


def aligned(**arrays: object) -> None:
    """Refuse pandas or xarray objects that list the same labels in different orders."""
    labelled = [(name, x) for name, a in arrays.items() if (x := labels_along(a, 0)) is not None]
    for (name, index), (other_name, other) in itertools.combinations(labelled, 2):
        if len(index) == len(other) and not index.equals(other) and set(index) == set(other):
            labels = "index" if hasattr(arrays[name], "iloc") else f"indexes[{index.name!r}]"
            raise InputError(
                f"{name} and {other_name} have the same index in different orders. Rows are "
                f"paired by position: pass {other_name}.loc[{name}.{labels}] to pair them by "
                f"label, or {other_name}.to_numpy() to keep the order."
            )


def prices(values: ArrayLike, name: str, *, zero: bool = False) -> Floats:
    """Return finite prices of any shape that are above 0, or with ``zero`` at least 0."""
    array = floats(values, name)
    bad = ~np.isfinite(array) | ((array < 0) if zero else (array <= 0))
    if bad.any():
        place = f"{name}{np.argwhere(bad)[0].tolist()}" if array.ndim else "it"
        raise InputError(f"{name} must be positive and finite, but {place} is {array[bad][0]}.")
    return array


def key(name: str) -> str:
    """Return a name without the differences of case and spacing that nobody means."""
    return " ".join(name.casefold().split())


def names(given: Iterable[object] | None, size: int) -> tuple[str, ...]:
    """Return one label per level."""
    if given is None:
        return tuple(f"level {n + 1}" for n in range(size))
    labels = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(labels) != size:
        raise InputError(f"Expected {size} names, one per level, but found {len(labels)}.")
    return labels


def probabilities(values: ArrayLike, levels: int | None = None) -> Floats:
    """Return ``1 = q1 >= ... >= qN >= 0``, or say what was probably meant."""
    q = vector(values, "probabilities")
    if levels is not None and len(q) != levels:
        raise InputError(f"Expected {levels} probabilities, one per level, but found {len(q)}.")
    if len(q) > MAX_LEVELS:
        raise InputError(
            f"{len(q)} levels are more than the limit of {MAX_LEVELS}. Use a coarser ladder of "
            "levels with NetworkFlow, or a general transport code."
        )
    if 2 <= q.max() <= 100 and q.min() >= 0:
        meant = _tails(q / 100)
        if meant is None:  # A leading 1 among percentages is the sure level.
            meant = np.append(1 if q[0] == 1 else q[0] / 100, q[1:] / 100)
        if (np.diff(meant) > 0).any():
            raise InputError(
                f"The probabilities {_listed(q)} must fall from 1 towards 0, as [1, 0.95, 0.8] do. "
                "List the lowest level first, and write neither percentages nor decimal commas."
            )
        raise InputError(
            f"The probabilities {_listed(q)} look like percentages. Pass {_listed(meant)}."
        )
    if q.min() < -ROUNDING or q.max() > 1 + ROUNDING:
        raise InputError(f"The probabilities must lie between 0 and 1, but are {_listed(q)}.")

    sure, falling = q[0] >= 1 - ROUNDING, bool((np.diff(q) <= ROUNDING).all())
    faults = []
    if not sure and (tails := _tails(q)) is not None:
        faults.append(
            f"The probabilities {_listed(q)} look like the masses of the levels. Each must be "
            f"the chance of meeting that level or a higher one: pass {_listed(tails)}."
        )
    elif not falling:
        faults.append(
            f"The probabilities must not rise from one level to the next, but are {_listed(q)}. "
            "List the lowest level first."
        )
    if falling and not sure:
        faults.append(
            f"The first probability is {q[0]:.12g}, not 1. Without a sure level the price is minus "
            "infinity: add a floor, a lowest level that is met with probability 1."
        )
    if faults:
        raise InputError(" ".join(faults))
    q = np.minimum.accumulate(q.clip(0, 1))
    return read_only(np.where(q == q[0], 1.0, q))


def _tails(masses: Floats) -> Floats | None:
    """Return the probabilities that go with masses, or ``None`` unless those sum to 1."""
    tails = masses[::-1].cumsum()[::-1]
    # Single precision keeps seven digits.
    return (tails / tails[0]).round(7) if abs(tails[0] - 1) < 1e-6 else None


def _listed(values: Floats) -> str:
    return "[" + ", ".join(f"{value:.12g}" for value in values) + "]"


def ordered(
    levels: Floats,
    labels: Sequence[str],
    where: Callable[[int], str] = "in scenario {}".format,
    *,
    rounding: float = ROUNDING,
    magnitude: Floats | None = None,
) -> None:
    """Refuse levels that cross by more than rounding."""
    if (found := crossing(levels, rounding=rounding, magnitude=magnitude)) is not None:
        row, n = found
        raise InputError(
            f"The levels must be in rising order, but they cross {where(row)}: "
            f"{labels[n]} (column {n}) is {levels[row, n]:.12g} and {labels[n + 1]} "
            f"(column {n + 1}) is {levels[row, n + 1]:.12g}. {UNCROSS}"
        )


def crossing(
    levels: Floats, *, rounding: float = ROUNDING, magnitude: Floats | None = None
) -> tuple[int, int] | None:
    """Return the first row and level that is above the next level by more than rounding.

    ``magnitude`` is the size, per scenario, of the amounts that the levels were computed from.
    """
    ordinary = None
    for start in range(0, len(levels), _BLOCK):
        block = levels[start : start + _BLOCK]
        if not any((block[:, n] < block[:, n - 1]).any() for n in range(1, block.shape[1])):
            continue
        if ordinary is None:
            # A level near 0 is often a difference of ordinary amounts, and is rounded as they
            # are. Those may be rare and, in sorted scenarios, far from this block.
            spaced = _pair_sizes(levels[:: len(levels) // _BLOCK | 1])
            ordinary = np.quantile(spaced, 0.999, axis=0, method="lower")
        size = np.maximum(_pair_sizes(block), ordinary)
        if magnitude is not None:
            size = np.maximum(size, magnitude[start : start + _BLOCK, None])
        crossed = np.argwhere(block[:, :-1] - rounding * size > block[:, 1:])
        if len(crossed):
            return start + int(crossed[0, 0]), int(crossed[0, 1])
    return None


def _pair_sizes(levels: Floats) -> Floats:
    return np.maximum(np.abs(levels[:, 1:]), np.abs(levels[:, :-1]))


def returned(
    call: Callable[[], ArrayLike], name: str, contract: str, shape: tuple[int, ...]
) -> Floats:
    """Call a user's function. ``contract`` says what it must do, as in "map prices to amounts"."""
    try:
        values = call()
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} must be vectorised (np.maximum, np.where) and {contract}, "
            f"but it raised: {error}"
        ) from error
    array = floats(values, f"{name}'s result")
    if array.shape != shape:
        raise InputError(f"{name} must {contract}, but returned shape {array.shape}.")
    return array


def potentials(values: ArrayLike, levels: int, name: str) -> Floats:
    """Return N potentials that start at 0, given N values or the N - 1 of the paper."""
    array = floats(values, name)
    if array.shape not in ((levels,), (levels - 1,)):
        raise InputError(
            f"{name} must have shape ({levels},), one per level, or ({levels - 1},) without the "
            f"first level's 0, but has shape {array.shape}."
        )
    return from_zero(array, levels, name)


def from_zero(given: Floats, levels: int, name: str) -> Floats:
    """Return one set of potentials, or rows of them, as N finite values that start at 0."""
    finite(given, name)
    if (largest := np.abs(given).max(initial=0.0)) > 1e150:
        raise InputError(f"{name} would overflow, at {largest:.3g}. Did the solver diverge?")
    if given.shape[-1] == levels:
        return given - given[..., :1]
    return np.insert(given, 0, 0.0, axis=-1)
