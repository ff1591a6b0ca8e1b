"""The nonlinear program, its derivatives and its solver."""
