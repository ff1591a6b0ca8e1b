"""The search for a commitment, around the solves of its candidates."""
