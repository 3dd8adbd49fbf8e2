"""Many solves of one problem, in batches, on threads or on the workers of an executor."""
