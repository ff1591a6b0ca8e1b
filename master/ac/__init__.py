"""The intact AC network, and the cuts that are posed on it."""
