"""The master problem: the Pyomo dispatch model, the AC block and the call to Ipopt."""
