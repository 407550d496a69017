"""What the least-squares models share: their Results, and their answers to tests."""
