"""One module or folder for each model that users can name."""
