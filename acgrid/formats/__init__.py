"""Readers of case files, and of the files that go with them."""
