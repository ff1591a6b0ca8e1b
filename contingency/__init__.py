"""The security of a transmission grid: its states, their screen, and the rows that the master gets."""
