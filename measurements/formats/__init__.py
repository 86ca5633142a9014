"""The data file formats, a module or folder for each."""
