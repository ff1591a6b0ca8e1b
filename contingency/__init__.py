"""The security of a grid or a feeder: its states, their screen, and the cuts that the master gets."""
