"""Window after window: what is decided, what is carried on, and what really happened."""
