"""The field's objects from those cells: portfolios, curves, matrices, PDs and histories, all checked."""
