"""What every report offers: itself as strict JSON, and as a data frame."""

from __future__ import annotations

import dataclasses
import hashlib
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mqh_opt.support.extras import needs_extra
from mqh_opt.support.version import __version__
from mqh_solvers import Floats

if TYPE_CHECKING:
    import pandas

# An input with more numbers than this is recorded by its shape and its digest.
_LISTED = 10_000
# Numbers that are converted and digested at a time.
_BLOCK = 1 << 18


class Report(ABC):
    """Figures that can leave the library. A subclass says which, in any types that suit it."""

    @abstractmethod
    def _record(self) -> dict[str, Any]:
        """Return the figures and what was run: arrays, named tuples and other reports will do."""

    @abstractmethod
    def _columns(self) -> dict[str, Any]:
        """Return the frame's columns. A single value is repeated, and ``None`` becomes NaN."""

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, and what was run, as plain values that are strict JSON.

        A figure that is unknown or infinite is ``None``.
        """
        return {**_plain(self._record()), "version": __version__}

    def to_frame(self) -> pandas.DataFrame:
        """Return the figures as a pandas data frame. A figure that is unknown is NaN."""
        with needs_extra("frames", "to_frame()"):
            import pandas

        def known(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return list(map(known, value))
            return math.nan if value is None else value

        return pandas.DataFrame({name: known(each) for name, each in self._columns().items()})


def _plain(value: Any) -> Any:
    if isinstance(value, Report):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    raise TypeError(f"A report cannot hold {type(value).__name__}: pass it through described().")


def described(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Return an input, such as a market or a method, as its type and its public attributes.

    A function is known by its name. No ``repr`` is used, since one may hold a memory address.
    """
    if value is None or isinstance(value, str | int | Report):
        return value
    if isinstance(value, numbers.Real):
        # An infinite limit or option is a choice, which null would pass off as the default.
        return value if math.isfinite(value) else str(float(value))
    kind = {"type": type(value).__name__}
    if id(value) in within:
        return kind
    part = partial(described, within=(*within, id(value)))
    if isinstance(value, Mapping):
        return {str(part(key)): part(each) for key, each in value.items()}
    if isinstance(value, list | tuple) or hasattr(value, "dtype") or hasattr(value, "dtypes"):
        return _listed(value, part)
    if isinstance(value, partial):
        return {**kind, "of": part(value.func), "args": part(value.args), **part(value.keywords)}
    if isinstance(name := getattr(value, "__name__", None), str):
        return {"type": "function", "name": getattr(value, "__qualname__", name)}
    if dataclasses.is_dataclass(value):
        parts = {each.name: getattr(value, each.name, None) for each in dataclasses.fields(value)}
    else:
        # Any other object may lead anywhere, so only what looks like a parameter is followed.
        parts = {k: each for k, each in getattr(value, "__dict__", {}).items() if _is_setting(each)}
    return kind | {k: part(each) for k, each in parts.items() if k[0] != "_" and k != "type"}


def _is_setting(value: object) -> bool:
    plain = isinstance(value, numbers.Real | str | list | tuple | Mapping | np.ndarray)
    return plain or value is None or callable(value) or dataclasses.is_dataclass(value)


def _listed(values: Any, part: Callable[[Any], Any]) -> Any:
    """Return a list or an array in full, unless it is many numbers."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # Its rows differ in length.
        return list(map(part, values))
    if array.size > _LISTED and array.dtype.kind in "biuf":
        return {"shape": array.shape, "sha256": digest(array)}
    return list(map(part, values)) if isinstance(values, list | tuple) else part(array.tolist())


def digest(*arrays: Floats) -> str:
    """Return the SHA-256 of the arrays, one after another, as little-endian doubles row by row."""
    state = hashlib.sha256()
    for array in arrays:
        rows = max(_BLOCK // array[0].size, 1)
        for start in range(0, len(array), rows):
            state.update(np.ascontiguousarray(array[start : start + rows], dtype="<f8").data)
    return state.hexdigest()
