"""CalculiX: the deck is checked before any run, and the log, .dat and .frd files after each."""
