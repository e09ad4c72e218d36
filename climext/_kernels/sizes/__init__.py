"""How large extremes are: events, their distribution, and return levels."""
