"""Evidence for the package: speed and memory, and the calibration of its p-values."""
