"""The mixed-integer linear problem that proposes a commitment."""
