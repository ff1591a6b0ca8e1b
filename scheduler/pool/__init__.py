"""The workers, in this process or on Ray."""
