"""The pickle format: a public name, a format version and plain data.

Stored pickles call `dcx._storage.restore`, so that function keeps its name and arguments for good, as does
`SparseMatrix`. To change what a class stores, raise `FORMAT_VERSION` and migrate older states in `restore`.
"""

from importlib import import_module
from typing import Any, ClassVar, Self

from scipy import sparse

FORMAT_VERSION = 3


class Stored:
    """A base for objects that pickle as the plain data they were made from."""

    #: Where users import the class from. Private modules can then move without breaking a pickle.
    _public_module: ClassVar[str] = "dcx"

    def _state(self) -> dict[str, Any]:
        """The data to store: by default, keyword arguments of the constructor."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        cls = type(self)
        kind = f"{cls._public_module}:{cls.__name__}" if cls.__module__.startswith("dcx.") else cls
        return restore, (kind, FORMAT_VERSION, _plain(self._state()))


class SparseMatrix(Stored):
    """Stands in for a SciPy sparse matrix, whose own pickle names SciPy's private modules."""

    _public_module = "dcx._storage"

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self._matrix, name) for name in ("format", "shape", "data", "indices", "indptr")}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        kind = sparse.csr_array if state["format"] == "csr" else sparse.csc_array
        return kind((state["data"], state["indices"], state["indptr"]), shape=state["shape"])


def _plain(value: Any) -> Any:
    if type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return SparseMatrix(value) if sparse.issparse(value) else value


def restore(kind: str | type[Stored], version: int, state: dict[str, Any]) -> Any:
    """Rebuild a stored object."""
    if version > FORMAT_VERSION:
        raise ValueError(f"this pickle has format {version}, and this dcx reads up to {FORMAT_VERSION}: upgrade dcx")
    if not isinstance(kind, str):
        return kind._from_state(state)
    module, name = kind.split(":")
    return getattr(import_module(module), name)._from_state(state)
