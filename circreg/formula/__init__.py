"""Formulas: circ(), the data that they read, and design matrices. The only importer of patsy."""
