"""Kernel regression (Alonso-Pena, Ameijeiras-Alonso and Crujeiras, 2021)."""
