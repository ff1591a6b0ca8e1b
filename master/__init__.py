"""The master problem of a transmission grid: the Pyomo dispatch model, the AC network and the solver."""
