"""Primal and dual values and working rows, keyed by element, carried across rounds and steps."""
