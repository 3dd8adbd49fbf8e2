"""Pictures of solves and their results. Each function draws on a Matplotlib `Axes`, and returns it."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.points import nearest
from dcx._common.problem import BaseProblem, check_problem
from dcx._common.result import Result
from dcx._common.validation import FloatArray, as_count, as_floats
from dcx._core.runtime.context import Context

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["clusters", "embedding", "history", "iterates"]

# The steps that leave a critical point, which are what sets these methods apart.
_ESCAPES = ("poll", "explore")
_COLOURS = 10


def history(
    result: Result, *, against: Literal["iteration", "time"] = "iteration", ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw the value as a solve went on. Rings mark the steps that left a critical point.

    Parameters
    ----------
    result : Result
        From ``minimize(..., history=True)``.
    against : {"iteration", "time"}
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    **style
        For `Axes.plot`, such as `label` or `color`.

    Examples
    --------
    >>> import dcx
    >>> result = dcx.minimize(dcx.problems.Scaling([3, 4, 5]), [[0, 0], [1, 0], [0, 1]], history=True)
    >>> dcx.plot.history(result).get_xlabel()
    'iteration'
    """
    record = _record(result)
    if against not in ("iteration", "time"):
        raise ValueError(f"against must be 'iteration' or 'time', not {against!r}")
    ax = _axes(ax)
    progress = record["time"] if against == "time" else np.arange(len(record["fun"]))
    _draw_path(ax, progress, record["fun"], record["step"], style)
    ax.set(xlabel="seconds" if against == "time" else "iteration", ylabel="value")
    if against == "iteration" and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    return ax


def iterates(
    problem: BaseProblem,
    result: Result,
    *,
    limits: ArrayLike | None = None,
    levels: int = 20,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the path of a solve in two variables over the problem's contours.

    A square marks the start, a star the end, and rings the steps that left a critical point.

    Parameters
    ----------
    problem : a problem in two variables
    result : Result
        From ``minimize(..., history=True)``.
    limits : ((low, high), (low, high)), optional
        Where the problem is evaluated and drawn. By default, around the path. Give the bounds of a problem that is
        undefined outside them.
    levels : int
        The number of contours. With 0 only the path is drawn, as for a second solve on the same axes.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    **style
        For `Axes.plot`, such as `label` or `color`.
    """
    check_problem(problem)
    record = _record(result)
    if result.x.size != 2:
        raise ValueError(f"iterates draws problems in 2 variables, and this one has {result.x.size}")
    path = record["x"].reshape(-1, 2)
    if limits is None:
        margin = 0.25 * (np.ptp(path, axis=0).max() or 1.0)
        window = np.column_stack([path.min(axis=0) - margin, path.max(axis=0) + margin])
    else:
        window = as_floats(limits, "limits")
        if window.shape != (2, 2) or not (window[:, 0] < window[:, 1]).all():
            raise ValueError("limits must be ((low, high), (low, high)), with each low below its high")
    ax = _axes(ax)
    if as_count(levels, "levels", least=0):
        first, second = (np.linspace(low, high, 101) for low, high in window)
        objective = problem._compile(Context(), result.x.shape, False)
        values = np.ma.masked_invalid([[objective(np.array([a, b])) for a in first] for b in second])
        # Quantiles keep contours near the minima, however steep the walls.
        shares = np.linspace(0, 1, levels + 2)[1:-1] ** 1.5
        if values.count() and len(heights := np.unique(np.quantile(values.compressed(), shares))) > 1:
            ax.contour(first, second, values, levels=heights, colors="0.75", linewidths=0.7, linestyles="solid")
    colour = _draw_path(ax, path[:, 0], path[:, 1], record["step"], {"marker": ".", **style})
    ax.plot(*path[0], "s", color=colour)
    ax.plot(*path[-1], "*", color=colour, markersize=14)
    ax.set(xlabel="x[0]", ylabel="x[1]")
    return ax


def clusters(points: ArrayLike, centres: ArrayLike, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw points in the colour of their nearest centre, and the centres as crosses.

    Parameters
    ----------
    points : array_like of shape (n, d)
        With more than two coordinates, they are shown along their first two principal axes.
    centres : array_like of shape (k, d)
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    **style
        For the points' `Axes.scatter`, such as `s` or `alpha`.
    """
    points, centres = _table(points, "points"), _table(centres, "centres")
    labels = nearest(points, centres).labels
    if points.shape[1] > 2:
        middle = points.mean(axis=0)
        principal = np.linalg.svd(points - middle, full_matrices=False)[2][:2].T
        points, centres = (points - middle) @ principal, (centres - middle) @ principal
    points, centres = _in_the_plane(points), _in_the_plane(centres)
    ax = _axes(ax)
    colours = {"c": _tell_apart(centres)[labels], "cmap": "tab10", "vmin": -0.5, "vmax": _COLOURS - 0.5}
    _scatter(ax, points, colours, style)
    ax.scatter(*centres.T, marker="+", color="black", linewidths=1.2)
    return ax


def embedding(x: ArrayLike, labels: ArrayLike | None = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw a map of objects, with one scale on both axes so that distances can be read.

    Parameters
    ----------
    x : array_like of shape (n, dim)
        The first two coordinates are drawn.
    labels : array_like of shape (n,), optional
        Up to 20 classes get colours and a legend. More numbers than that get a colour scale, and more strings are
        written beside their points.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    **style
        For `Axes.scatter`, such as `s` or `alpha`.
    """
    places = _in_the_plane(_table(x, "x"))
    names = np.zeros(len(places)) if labels is None else np.asarray(labels)
    if names.shape != (len(places),):
        raise ValueError(f"labels must have shape {(len(places),)}, not {names.shape}")
    ax = _axes(ax)
    classes, members = np.unique(names, return_inverse=True)
    if labels is None:
        _scatter(ax, places, {}, style)
    elif len(classes) <= 2 * _COLOURS:
        for index, name in enumerate(classes):
            look = {"color": f"C{index}", "marker": "o^"[index // _COLOURS], "s": _size(places), "label": str(name)}
            _scatter(ax, places[members == index], look, style)
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif names.dtype.kind in "fiu":
        ax.figure.colorbar(_scatter(ax, places, {"c": names}, style), ax=ax)
    else:
        _scatter(ax, places, {}, style)
        for name, (a, b) in zip(names, places, strict=True):
            ax.annotate(str(name), (a, b), xytext=(3, 3), textcoords="offset points", fontsize="x-small")
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("dcx.plot needs Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _record(result: Result) -> Any:
    if not isinstance(result, Result):
        raise TypeError(f"result must be a dcx.Result, not {type(result).__name__}")
    if result.get("history") is None or len(result.history["fun"]) == 0:
        raise ValueError("result has no history: solve with history=True")
    return result.history


def _table(values: ArrayLike, name: str) -> FloatArray:
    table = as_floats(values, name, ndim=2)
    if table.size == 0:
        raise ValueError(f"{name} is empty")
    return table


def _in_the_plane(table: FloatArray) -> FloatArray:
    return table[:, :2] if table.shape[1] > 1 else np.column_stack([table, np.zeros(len(table))])


def _draw_path(ax: "Axes", first: Any, second: Any, steps: Any, style: dict[str, Any]) -> Any:
    """Draw a line with rings at its escapes, and return its colour."""
    colour = ax.plot(first, second, **style)[0].get_color()
    escapes = np.isin(steps, _ESCAPES)
    ax.plot(first[escapes], second[escapes], "o", color=colour, markerfacecolor="none", markersize=8)
    if "label" in style:
        ax.legend()
    return colour


def _size(points: FloatArray) -> float:
    return float(np.clip(20_000 / len(points), 1, 25))


def _scatter(ax: "Axes", points: FloatArray, look: dict[str, Any], style: dict[str, Any]) -> Any:
    if "c" in style or "color" in style:
        look = {key: value for key, value in look.items() if key not in ("c", "color", "cmap", "vmin", "vmax")}
    ax.set_aspect("equal", adjustable="datalim")
    return ax.scatter(*points.T, **{"s": _size(points), "linewidths": 0, **look, **style})


def _tell_apart(centres: FloatArray) -> Any:
    """Give each centre the colour whose nearest earlier use is furthest away."""
    colours = np.zeros(len(centres), int)
    clearance = np.full((_COLOURS, len(centres)), np.inf)
    for j, centre in enumerate(centres):
        colours[j] = clearance[:, j].argmax()
        clearance[colours[j]] = np.minimum(clearance[colours[j]], np.hypot(*(centres - centre).T))
    return colours
