"""Correlations from market data."""
