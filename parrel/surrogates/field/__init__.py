"""Responses as reductions of a field, which is a sum of modes whose weights are learnt."""
