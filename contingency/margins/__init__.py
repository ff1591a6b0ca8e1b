"""The margins of checks in the solved states of any network: linear, from samples, or for the AC model."""
