"""The entries of [responses], checked against the deck before any run."""
