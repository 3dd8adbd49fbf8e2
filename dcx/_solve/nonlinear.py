"""The nonlinear members of the `constraints` argument: dcx's own, and SciPy's objects and dicts."""

import inspect
from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray, Shape, as_floats
from dcx._restating.step import CallableConstraint
from dcx.functions._constraint import Constraint

_DIFFERENCES = ("2-point", "3-point", "cs")


def is_nonlinear(constraint: Any) -> bool:
    return isinstance(constraint, (Constraint, dict)) or hasattr(constraint, "fun")


def read_nonlinear(
    constraints: Any, shape: Shape | None
) -> tuple[tuple[Constraint | CallableConstraint, ...], Shape | None]:
    """The nonlinear constraints, and the shape of x, which they may be the first to fix."""
    several, source = isinstance(constraints, list | tuple), "x"
    parts: list[Constraint | CallableConstraint] = []
    for i, part in enumerate(constraints if several else [constraints]):
        if not is_nonlinear(part):
            continue
        name = f"constraints[{i}]" if several else "constraints"
        if not isinstance(part, Constraint):
            parts.append(_read_callable(part, name))
            continue
        parts.append(part)
        own = part.expression._shape
        if shape is None:
            shape, source = own, name
        elif own is None:
            part.expression._check_size(prod(shape))
        elif own != shape and prod(own) != prod(shape):
            raise ValueError(f"{name} has {prod(own)} variables, but {source} has {prod(shape)}")
    return tuple(parts), shape


def _read_callable(constraint: Any, name: str) -> CallableConstraint:
    if isinstance(constraint, dict):
        return _read_dict(constraint, name)
    lb, ub = (as_floats(getattr(constraint, side), f"{name}.{side}", finite=False).ravel() for side in ("lb", "ub"))
    if 1 not in (lb.size, ub.size) and lb.size != ub.size:
        raise ValueError(f"{name}.lb has {lb.size} entries, but {name}.ub has {ub.size}")
    if np.any((lb > ub) | (lb == np.inf) | (ub == -np.inf)):
        raise ValueError(f"no value lies between {name}.lb and {name}.ub")
    if np.any(getattr(constraint, "keep_feasible", False)):
        raise ValueError(f"{name}.keep_feasible is not supported: only bounds hold at every point that is tried")
    return CallableConstraint(*_checked(constraint.fun, getattr(constraint, "jac", None), name), lb, ub, name)


def _read_dict(constraint: dict[str, Any], name: str) -> CallableConstraint:
    if unknown := set(constraint) - {"type", "fun", "jac", "args"}:
        raise ValueError(f"{name} has the key {unknown.pop()!r}; its keys may be 'type', 'fun', 'jac' and 'args'")
    kind = constraint.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {kind!r}")
    fun, jac = _checked(constraint.get("fun"), constraint.get("jac"), name)
    args = constraint.get("args", ())
    if args := tuple(args) if isinstance(args, tuple | list) or _takes_entries(fun, args) else (args,):
        fun, jac = _WithArguments(fun, args), None if jac is None else _WithArguments(jac, args)
    return CallableConstraint(fun, jac, np.zeros(1), np.full(1, 0.0 if kind.lower() == "eq" else np.inf), name)


def _takes_entries(fun: Callable[..., Any], args: Any) -> bool:
    """SLSQP passes each entry of an array as an argument. A function that cannot take them gets the array whole."""
    if not isinstance(args, np.ndarray) or args.ndim == 0:
        return False
    try:
        inspect.signature(fun).bind(None, *args)
    except (TypeError, ValueError):
        return False
    return True


def _checked(fun: Any, jac: Any, name: str) -> tuple[Any, Any]:
    if not callable(fun):
        raise TypeError(f"fun of {name} must be callable, not {fun!r}")
    if not (callable(jac) or jac is None or (isinstance(jac, str) and jac in _DIFFERENCES)):
        raise TypeError(f"jac of {name} must be callable or one of {_DIFFERENCES}, not {jac!r}")
    return fun, jac if callable(jac) else None


class _WithArguments(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: FloatArray) -> Any:
        return self.function(x, *self.args)
