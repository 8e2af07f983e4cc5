"""Uniform pools, implied correlation, and tests of a model against history."""
