"""The pickle format: a public name, a format version and plain data.

Stored pickles call `dcx._storage.restore`, so that function keeps its name and arguments for good.
"""

from importlib import import_module
from typing import Any, ClassVar, Self

FORMAT_VERSION = 1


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
        return restore, (kind, FORMAT_VERSION, self._state())


def check_version(version: int) -> None:
    """Refuse data that a later release wrote."""
    if version > FORMAT_VERSION:
        raise ValueError(f"this pickle has format {version}, and this dcx reads up to {FORMAT_VERSION}: upgrade dcx")


def restore(kind: str | type[Stored], version: int, state: dict[str, Any]) -> Any:
    """Rebuild a stored object."""
    check_version(version)
    if not isinstance(kind, str):
        return kind._from_state(state)
    module, name = kind.split(":")
    return getattr(import_module(module), name)._from_state(state)
