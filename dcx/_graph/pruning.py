"""Dropping the nodes that nothing reads, such as the entries of a matrix product off its trace."""

import numpy as np

from dcx._graph.model import Model, _Batch
from dcx._graph.vector import Indices, Vector


def prune(model: Model, objective: Vector) -> tuple[Vector, Indices]:
    """Changes the model, whose domains stay. Returns the objective, and the new number of each node that is kept."""
    is_read, end = np.arange(model.n + model.n_nodes) < model.n, model.n + model.n_nodes
    for vector in (objective, *(batch.arguments for batch in model._constraints + model._implied)):
        is_read[vector.columns] = True
    kept = []
    for batch in reversed(model._batches):
        chosen, end = is_read[end - batch.counts.size : end], end - batch.counts.size
        if not chosen.all():
            p, q = (np.broadcast_to(setting, chosen.shape)[chosen] for setting in (batch.p, batch.q))
            batch = _Batch(batch.kind, batch.arguments[chosen.repeat(batch.counts)], batch.counts[chosen], p, q)
        is_read[batch.arguments.columns] = True
        kept.append(batch)
    numbers = is_read.cumsum() - 1

    def renumbered(y: Vector) -> Vector:
        return Vector(y.rows, numbers[y.columns], y.values, y.offset)

    model._batches, model._n_nodes = kept[::-1], int(numbers[-1]) + 1 - model.n
    for batches in (model._batches, model._constraints, model._implied):
        batches[:] = [batch._replace(arguments=renumbered(batch.arguments)) for batch in batches]
    return renumbered(objective), numbers[model.n :] - model.n
