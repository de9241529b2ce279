"""Marginals, their joint law, random fields and designs."""
