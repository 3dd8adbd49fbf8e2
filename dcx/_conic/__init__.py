"""Convex programs, stated in cones and solved by Clarabel's interior-point method. Nothing here makes a claim."""
