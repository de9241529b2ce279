"""The study file, read into a frozen and validated Study."""
