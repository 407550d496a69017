"""The calibration study. Each module but the harness offers ``SCENARIOS``."""
