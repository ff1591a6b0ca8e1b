"""Network data: a case as its file states it, and the grid and assets in per unit."""
