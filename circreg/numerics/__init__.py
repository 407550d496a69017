"""Numerical methods. Arrays in, arrays out, and every angle in radians."""
