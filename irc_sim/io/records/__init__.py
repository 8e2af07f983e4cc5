"""Stored results: what a record holds, and writing its folder whole or not at all."""
