"""Reliability algorithms on any function g(u): design points and rare-event sampling."""
