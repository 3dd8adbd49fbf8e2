"""How long to search for a lower minimum: one notion for `minimize`, `multistart` and the estimators."""

from typing import Literal, TypeAlias, get_args

Effort: TypeAlias = Literal["fast", "default", "thorough"]

EFFORTS: tuple[Effort, ...] = get_args(Effort)


def as_effort(effort: object) -> Effort:
    """Check the name of an effort."""
    for known in EFFORTS:
        if isinstance(effort, str) and effort == known:
            return known
    raise ValueError(f"effort must be 'fast', 'default' or 'thorough', not {effort!r}")
