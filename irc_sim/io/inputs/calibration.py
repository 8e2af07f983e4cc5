"""A calibration's folder."""

RESAMPLED_LOADINGS = "resampled_loadings"
RESAMPLED_FACTORS = "resampled_factors"
