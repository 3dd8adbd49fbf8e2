"""One solve: read the arguments, state the problem, restate it, compile it, run it, and report."""
