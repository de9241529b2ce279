"""Kriging: the model, its likelihood and its kernel."""
