"""The cosinor of thousands of responses on one design: ``rhythms`` and ``compare_rhythms``."""
