"""What the problem is: its steps, controls and limits, and all that the master and the screen exchange."""
