"""Rewriting a problem into a form that the methods treat better, and mapping their answer back.

To add a rewriting, subclass `Step`, write a function that makes one where it applies, and list it in `chain.py`: among
the simplifications, which come before the route is chosen, or among the steps that only the DC methods need.
"""
