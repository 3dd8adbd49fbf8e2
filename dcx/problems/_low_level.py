"""Compiled functions that arrive as `scipy.LowLevelCallable`."""

import ctypes
import re
from typing import Any

from scipy import LowLevelCallable

from dcx._core.capi.pointers import CompiledFunction

SIGNATURE = "int (intptr_t n, double *x, double *out, void *data)"

# ctypes, cffi, Cython and Numba each have their own name for an integer as wide as a pointer.
_WIDE = ["intptr_t", "ptrdiff_t", "ssize_t", "Py_ssize_t", "npy_intp", f"int{8 * ctypes.sizeof(ctypes.c_void_p)}_t"]
_WIDE += [
    name
    for name, kind in (("int", ctypes.c_int), ("long", ctypes.c_long), ("long long", ctypes.c_longlong))
    if ctypes.sizeof(kind) == ctypes.sizeof(ctypes.c_void_p)
]
_WIDE += [spelling for name in _WIDE if "long" in name for spelling in (name.replace(" ", ""), f"{name} int")]
_NAME = r"(?: (?!(?:int|long|short|char|float|double|unsigned|signed)\b)[A-Za-z_]\w*)?"  # of a parameter, if it has one
_ACCEPTED = re.compile(rf"int \( (?:{'|'.join(_WIDE)}){_NAME}(?: , double \*{_NAME}){{2}} , void \*{_NAME} \)")
_QUALIFIERS = {"const", "restrict", "__restrict", "__restrict__"}


def as_callable(function: Any, name: str) -> Any:
    """Check one of a problem's functions, and unwrap it if it is compiled."""
    if isinstance(function, LowLevelCallable):
        words = [word for word in re.findall(r"\w+|\S", function.signature) if word not in _QUALIFIERS]
        if not _ACCEPTED.fullmatch(" ".join(words)):
            raise ValueError(f"{name} must have the signature '{SIGNATURE}', but has '{function.signature}'")
        # The capsule is the tuple's first item, which is where SciPy's own compiled code reads it.
        return CompiledFunction(tuple.__getitem__(function, 0), function, name)
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {function!r}")
    if type(function).__name__ in ("CFunc", "CFunctionType", "_FuncPtr"):
        raise TypeError(f"{name} is a C function: wrap it in scipy.LowLevelCallable (for a Numba cfunc, its .ctypes)")
    return function
