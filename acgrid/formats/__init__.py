"""Readers of case formats besides MATPOWER's text files, and of the files that go with them."""
