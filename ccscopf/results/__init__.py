"""Results: their tables, files and summaries."""
