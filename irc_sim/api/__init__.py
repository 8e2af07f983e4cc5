"""The public functions. Each reads its inputs, calls the analysis, and returns a result."""
