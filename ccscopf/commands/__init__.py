"""What a user can ask for at one point in time, the workers that it runs on, and the command line."""
