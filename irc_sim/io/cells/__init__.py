"""Cells from any table: files into grids, headers into columns, and text into numbers and dates."""
