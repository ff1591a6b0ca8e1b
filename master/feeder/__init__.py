"""`Master` for a three-phase feeder."""
