"""The power flows of a step's states at a dispatch."""
