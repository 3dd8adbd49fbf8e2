"""The search for lower minima: long-range moves offer starts, the method descends from each, and the best end is kept.

To add moves, write a generator of starts that takes a `State`, and name it in `choice.py`.
"""
