"""The steps that all readers share, and the options and side files that complete a recording."""
