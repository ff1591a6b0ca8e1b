"""What may be done after an outage."""
