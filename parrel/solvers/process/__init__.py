"""Starting a solver's processes, and ending them all."""
