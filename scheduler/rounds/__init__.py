"""The rounds of one window: master, screen, cuts, until they agree."""
