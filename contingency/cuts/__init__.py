"""Models of checks, as the master can use them."""
