"""Designs and sweeps: one model over design and random variables, and the search for the cheapest design."""
