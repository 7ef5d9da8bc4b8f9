"""Generalised estimating equations: those of the default analysis, and those with a working correlation."""
