"""One file per reliability method."""
