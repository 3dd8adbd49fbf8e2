"""Problems as graphs of atoms: the form in which kinks in g and nonlinear constraints are solved and certified.

A `Model` is built from `Vector`s and becomes a `Program` of plain arrays, which the compiled `Graph` evaluates.
"""
