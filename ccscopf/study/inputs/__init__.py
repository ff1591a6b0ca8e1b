"""Read and check the files that make up a study."""
