"""What the reports of all analyses share: the page, its tables, and its phrases."""
