"""The Pyomo dispatch model, which knows no network, and its translation to matrices."""
