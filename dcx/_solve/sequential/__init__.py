"""Sequential quadratic programming: keep a model of what the callables returned, and solve the model.

`descent.py` is the loop, and `walk.py` its state. Steps come from one of the models (`dense.py`, `sparse.py`,
`blocks.py`), whose quadratic term is in `curvature.py`. They are tried by `search.py`, or by `cuts.py` at kinks, and
`restoration.py` takes over where a model cannot be met. All this only proposes:
`dcx/_judge/sampled.py` makes the claims.
"""
