"""From share prices or spreads to a global, region and industry factor model."""
