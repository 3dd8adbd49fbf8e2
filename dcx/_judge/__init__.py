"""The judge. Solvers propose a point with evidence; only this folder and src/judge/ turn that into a claim."""
