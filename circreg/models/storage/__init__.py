"""Saving results to a file that is not a pickle, and loading them again."""

from circreg.models.storage.saving import load, save

__all__ = ["load", "save"]
