"""Trigonometric regression when x, too, is measured with error (Ibrahim, 2013, chapter 7)."""
