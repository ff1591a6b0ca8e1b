"""The kinds of limit, one `LimitKind` for each, and a step's table of checks."""
