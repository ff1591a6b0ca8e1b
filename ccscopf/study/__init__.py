"""A study: its files, how they are read and checked, and the problem that they state."""
