"""What every layer may import: argument checks, the base of all problems, results and progress."""
