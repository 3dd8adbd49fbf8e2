"""Conversion of arguments, with errors that name the argument and the cause."""

import operator
import os
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dcx._core.runtime.arrays import first_fault, is_ready

FloatArray: TypeAlias = NDArray[np.float64]
Shape: TypeAlias = tuple[int, ...]
Seed: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None"


def aligned(array: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """The array as compiled code reads it, copied only if need be. One from a buffer or a socket may be misaligned."""
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def refuse_masked(value: Any, name: str) -> None:
    """NumPy's conversions drop a mask, and would pass what lies under it off as data."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} must not have masked entries")


def as_floats(value: Any, name: str, *, ndim: int | None = None, finite: bool = True, copy: bool = False) -> FloatArray:
    """Convert to a C-contiguous float64 array. NaN is always refused, and infinity if `finite`."""
    if ndim is None and not copy and type(value) is np.ndarray and is_ready(value):
        return value
    refuse_masked(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiubO" or value is None:
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        array = array.astype(np.float64, order="C", copy=copy or not array.flags.aligned)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a rectangular array of real numbers: {error}") from None
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension{'s' * (ndim != 1)}, but has shape {array.shape}")
    if (fault := first_fault(array, finite)) >= 0:
        where = np.unravel_index(fault, array.shape)
        entry = f"{name}[{', '.join(map(str, where))}]" if where else "it"
        raise ValueError(
            f"{name} must not hold {'NaN or infinity' if finite else 'NaN'}, but {entry} is {array[where]}"
        )
    return array


def as_count(value: Any, name: str, *, least: int = 1) -> int:
    """Convert to an integer of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    count = operator.index(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    return count


def as_number(value: Any, name: str, *, positive: bool = False, finite: bool = True) -> float:
    """Convert to a float that is not negative, and not zero if `positive`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not (number > 0 if positive else number >= 0) or (finite and number == np.inf):
        wanted = ("positive" if positive else "zero or positive") + " and finite" * finite
        raise ValueError(f"{name} must be {wanted}, not {number}")
    return number


def as_seed(rng: Seed) -> int:
    """Draw the 64 bits that seed the compiled generator."""
    if rng is None:
        return int.from_bytes(os.urandom(8))
    try:
        return int(np.random.default_rng(rng).bit_generator.random_raw())
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a non-negative integer or a numpy.random.Generator, not {rng!r}") from None
