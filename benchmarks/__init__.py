"""Speed, as ratios to a fair baseline measured in the same run."""
