"""From a model and a signal to decisions: the live decoder, its results, and replay."""
