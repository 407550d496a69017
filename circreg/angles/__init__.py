"""Units and periods, reading angles, and descriptive statistics."""
