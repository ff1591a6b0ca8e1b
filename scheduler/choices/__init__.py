"""The search over what is discrete, around the rounds: the levers' steps and the outages' actions."""
