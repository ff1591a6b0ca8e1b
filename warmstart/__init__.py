"""Primal and dual values and working cuts, keyed by element, carried across rounds and steps."""
