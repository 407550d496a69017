"""Finite mixtures of circular GLMs."""
