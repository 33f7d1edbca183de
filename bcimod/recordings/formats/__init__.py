"""A reader for each format, with the modules that only it needs."""
