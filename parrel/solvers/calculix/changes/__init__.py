"""The `changes` of a study: which numbers of the deck each one stands for."""
