"""What the solvers that are separate programs share: input files, run folders and output readers."""
