"""The findings of the judge, for Python as for compiled code."""
