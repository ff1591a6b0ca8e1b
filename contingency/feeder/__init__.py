"""`Security` for a three-phase feeder."""
