"""Issuers, positions and curves, valued into P&L by state."""
