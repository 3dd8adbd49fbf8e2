"""Plain, independent versions of the fast routines."""
