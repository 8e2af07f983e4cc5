"""Pools, implied correlation, backtests, comparisons, stresses, what-ifs and capital."""
