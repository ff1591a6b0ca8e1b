"""Which units run: their data, what is open to decide, and the linear model that proposes it."""
