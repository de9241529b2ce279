"""Seeded draws, the streaming estimate, and summaries that merge exactly."""
