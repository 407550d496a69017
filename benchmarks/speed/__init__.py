"""Speed and memory targets. Each module offers ``targets()``."""
