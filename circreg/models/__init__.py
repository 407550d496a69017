"""The shared Model and Results, and one module for each model."""
