"""Nodes, elements, sets and the fields on them. Nothing here knows a solver."""
