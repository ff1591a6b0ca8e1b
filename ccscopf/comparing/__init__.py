"""`compare`: what changed between two results, or two rolls."""
