"""ANSYS MAPDL in batch mode."""
