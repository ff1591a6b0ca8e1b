"""`roll`: the steps of a horizon from the series, their replay, and the folder that holds them."""
