"""The rounds of one window: master, screen, rows, until they agree."""
