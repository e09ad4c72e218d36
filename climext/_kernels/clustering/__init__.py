"""The extremal index θ, its trend, and the K-gaps test."""
