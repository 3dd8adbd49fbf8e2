"""Rewriting a problem into a form that the methods treat better, and mapping their answer back.

To add a rewriting, subclass `Step`, write a function that makes one where it applies, and list it in `chain.py`.
"""
