"""The method of multipliers, which solves a graph of atoms. Its rounds are compiled, in src/methods/lagrangian/."""
