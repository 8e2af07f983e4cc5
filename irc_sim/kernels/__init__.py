"""Compiled loops on plain arrays: no pandas, no files, no validation."""
