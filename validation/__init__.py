"""Simulations that check what climext claims. See docs/validation.md."""
