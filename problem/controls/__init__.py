"""The sorts of decision, one `Control` for each."""
