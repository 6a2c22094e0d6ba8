"""Branches of equilibria, periodic orbits and bifurcation points, on one pseudo-arclength core."""
