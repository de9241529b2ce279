"""Linear finite element systems: K, F and their derivatives."""
