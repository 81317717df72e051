"""The types of kernels' arguments, for mypy and for numba at once."""

from typing import Annotated, TypeAlias

from numba import types

from mqh_solvers.arrays import Floats, Integers

# The user's arrays may have any layout. One signature for all of them means one compilation.
AnyMatrix: TypeAlias = Annotated[Floats, types.Array(types.float64, 2, "A", readonly=True)]
AnyVector: TypeAlias = Annotated[Floats, types.Array(types.float64, 1, "A", readonly=True)]
Given: TypeAlias = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
Table: TypeAlias = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
Indices: TypeAlias = Annotated[Integers, types.Array(types.intp, 1, "C", readonly=True)]
Labels: TypeAlias = Annotated[Integers, types.Array(types.uint16, 1, "C", readonly=True)]
# A kernel writes to these. Arrays are allocated outside kernels, which compile faster for it.
Vector: TypeAlias = Annotated[Floats, types.float64[::1]]
Matrix: TypeAlias = Annotated[Floats, types.float64[:, ::1]]
Shorts: TypeAlias = Annotated[Integers, types.uint16[::1]]
Bytes: TypeAlias = Annotated[Integers, types.uint8[::1]]
Longs: TypeAlias = Annotated[Integers, types.int64[::1]]
LongMatrix: TypeAlias = Annotated[Integers, types.int64[:, ::1]]
Number: TypeAlias = Annotated[float, types.float64]
Count: TypeAlias = Annotated[int, types.intp]
