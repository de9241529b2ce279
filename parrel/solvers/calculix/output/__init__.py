"""What ccx writes, and how a response is read from it."""
