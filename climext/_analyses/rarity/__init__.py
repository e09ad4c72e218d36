"""How rare an extreme is: return levels and attribution."""
