"""From the `bounds` and `constraints` arguments to one set."""

import warnings
from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from dcx._common.result import Result
from dcx._common.validation import FloatArray, Shape, as_floats, refuse_masked
from dcx._core.geometry.sets.bounds import read_pairs
from dcx._solve.nonlinear import is_nonlinear
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._cardinality import Cardinality
from dcx.sets._polyhedron import LinearSet, simplest
from dcx.sets._simplex import Simplex
from dcx.sets._system import System, from_rows, intersect

_SIZED_SETS = (LinearSet, Simplex)


def as_listed(constraints: Any) -> Any:
    """Several constraints in an array, a generator or a view become a list, which can be read more than once."""
    if isinstance(constraints, (BaseSet, list, tuple, dict, str)) or not isinstance(constraints, Iterable):
        return constraints
    return list(constraints.flat if isinstance(constraints, np.ndarray) else constraints)


def resolve(bounds: Any, constraints: Any, shape: Shape | None) -> BaseSet | None:
    """The set that the bounds and linear constraints describe for points of this shape, or None if there are none."""
    box = None if bounds is None else _read_bounds(bounds, shape)
    if constraints is None:
        return box
    if box is None and shape is not None and isinstance(constraints, _SIZED_SETS) and constraints._n == prod(shape):
        return constraints
    several = isinstance(constraints, list | tuple)
    parts: dict[str, BaseSet | System] = {} if box is None else {"bounds": box}
    for i, constraint in enumerate(constraints if several else [constraints]):
        if not (is_nonlinear(constraint) or isinstance(constraint, Cardinality)):
            name = f"constraints[{i}]" if several else "constraints"
            parts[name] = _read_constraint(constraint, name, shape)
    if not parts:
        return None
    n = _common_size(parts, shape)
    first, *others = parts.values()
    if isinstance(first, BaseSet) and not others:
        return first
    if n is None:
        raise ValueError("several boxes of scalar bounds do not say how many variables there are: give x0")
    return simplest(intersect([part._system(n) if isinstance(part, BaseSet) else part for part in parts.values()]))


def add_violation(result: Result, region: BaseSet | None) -> None:
    """Count the linear rows towards a result's `maxcv`. Bounds hold exactly."""
    if region is not None and not isinstance(region, Box) and result["fun"] == result["fun"]:
        result["maxcv"] = max(result["maxcv"], region._violation(result["x"]))


def most_nonzeros(constraints: Any, shape: Shape) -> int | None:
    """The limit of any `Cardinality` among the constraints, which `resolve` passes over; None if it limits nothing."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return min((part._k for part in listed if isinstance(part, Cardinality) and part._k < prod(shape)), default=None)


def _common_size(parts: dict[str, BaseSet | System], shape: Shape | None) -> int | None:
    n, source = None if shape is None else prod(shape), "x"
    for name, part in parts.items():
        size = part._n if isinstance(part, BaseSet) else part.low.size
        if n is None:
            n, source = size, name
        elif size not in (None, n):
            raise ValueError(f"{name} has {size} variables, but {source} has {n}")
    return n


def _read_constraint(constraint: Any, name: str, shape: Shape | None) -> BaseSet | System:
    if isinstance(constraint, Box):
        return _fitted(constraint._low, constraint._high, name, shape)
    if isinstance(constraint, BaseSet):
        return constraint
    if hasattr(constraint, "A") and hasattr(constraint, "lb") and hasattr(constraint, "ub"):
        if np.count_nonzero(getattr(constraint, "keep_feasible", False)):
            warn_of_keep_feasible(name)
        return from_rows(constraint.A, constraint.lb, constraint.ub, (f"{name}.A", f"{name}.lb", f"{name}.ub"))
    hint = ""
    if hasattr(constraint, "lb"):
        hint = ": pass it as bounds"
    kind = type(constraint).__name__
    raise TypeError(f"{name} must be a dcx.Constraint, one of SciPy's or a set from dcx.sets, not {kind}{hint}")


def warn_of_keep_feasible(name: str) -> None:
    message = f"dcx does not use {name}.keep_feasible: only bounds hold at every point that is tried"
    warnings.warn(message, OptimizeWarning, stacklevel=2)


def _read_pairs(pairs: Any) -> tuple[FloatArray, FloatArray]:
    try:
        return read_pairs(pairs)
    except ValueError:  # a limit may be an array of one entry
        return read_pairs([tuple(map(_unwrapped, pair)) if isinstance(pair, Iterable) else pair for pair in pairs])


def _unwrapped(limit: Any) -> Any:
    return limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit


def _read_bounds(bounds: Any, shape: Shape | None) -> Box:
    if isinstance(bounds, list | tuple):
        if len(bounds) == 2 and all(limit is None or np.isscalar(limit) for limit in bounds):
            low, high = read_pairs([bounds])
            return _fitted(low.reshape(()), high.reshape(()), "bounds", shape)
        low, high = _read_pairs(bounds)
    elif isinstance(bounds, Box):
        low, high = bounds._low, bounds._high
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub") and not hasattr(bounds, "A") and not hasattr(bounds, "fun"):
        low, high = _as_limits(bounds.lb, "bounds.lb"), _as_limits(bounds.ub, "bounds.ub")
        if low.shape != high.shape:
            return _read_bounds(Box(low, high), shape)
        if low.size == 1:  # SciPy stores a scalar as an array of one entry
            low, high = low.reshape(()), high.reshape(())
    elif hasattr(bounds, "__array__"):
        refuse_masked(bounds, "bounds")
        pairs = np.asarray(bounds)
        if pairs.shape[-1:] != (2,):
            raise ValueError(f"bounds must hold (low, high) pairs, but has shape {pairs.shape}")
        if pairs.dtype == object:
            return _read_bounds(pairs.tolist(), shape)
        low, high = _as_limits(pairs[..., 0], "bounds"), _as_limits(pairs[..., 1], "bounds")
    elif hasattr(bounds, "__next__"):
        return _read_bounds(list(bounds), shape)
    else:
        raise TypeError(f"bounds must be a scipy.optimize.Bounds or (low, high) pairs, not {type(bounds).__name__}")
    return _fitted(low, high, "bounds", shape)


def _as_limits(value: Any, name: str) -> FloatArray:
    # The box itself looks for NaN, sooner than NumPy can.
    if type(value) is np.ndarray and value.dtype.kind in "fi":
        return value.astype(np.float64, order="C")
    return as_floats(value, name, finite=False, copy=True)


def _fitted(low: FloatArray, high: FloatArray, name: str, shape: Shape | None) -> Box:
    """A box from limits that match x entry for entry, or broadcast to its shape."""
    if low.size == 0:
        raise ValueError(f"{name} is empty")
    if shape is None or low.shape == shape or (low.size == prod(shape) and min(low.ndim, len(shape)) <= 1):
        return Box._of(low, high)
    lows, highs = np.empty(shape), np.empty(shape)
    try:
        lows[...], highs[...] = low, high
    except ValueError:
        raise ValueError(f"{name} has limits of shape {low.shape}, but x has shape {shape}") from None
    return Box._of(lows, highs)
