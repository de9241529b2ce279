"""Structural reliability on clusters."""
