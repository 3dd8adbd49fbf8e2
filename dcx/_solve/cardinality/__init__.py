"""Solves under `dcx.sets.Cardinality`.

The feasible set is a union of faces: polyhedra on which all but k chosen variables, the support, are zero. The usual
methods descend on one face at a time, and exchanges in a quadratic model of the objective choose the next.
"""
