"""From one point to its responses."""
