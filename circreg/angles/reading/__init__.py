"""Reading a column of numbers, text, times or dates, in whatever form the user has it."""

from circreg.angles.reading.angles_and_numbers import Reading, read_angles, read_numbers

__all__ = ["Reading", "read_angles", "read_numbers"]
