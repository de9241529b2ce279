"""Cheap stand-ins for a model, in standard normal space."""
