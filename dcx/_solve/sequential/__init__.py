"""Sequential quadratic programming: keep a model of what the callables returned, and solve the model.

`descent.py` is the loop. It takes steps from one of the models (`dense.py`, `sparse.py`, `blocks.py`), whose quadratic
term is in `curvature.py`. It only proposes: `dcx/_judge/sampled.py` makes the claims.
"""
