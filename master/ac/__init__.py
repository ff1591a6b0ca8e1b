"""The intact AC network, and the rows that are posed on it."""
