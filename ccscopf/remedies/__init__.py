"""`advise`: changes of a study that are tried by solving it, and ranked by what they really do."""
