"""Which limits a dispatch exceeds, with their margins."""
