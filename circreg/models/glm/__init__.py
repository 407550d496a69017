"""The circular GLM (Fisher and Lee, 1992), and the line wrapped around the circle (Gould, 1969)."""
