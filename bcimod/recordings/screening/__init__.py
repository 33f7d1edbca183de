"""What must not be counted: copies, repeated cues, and channels that are no signal."""
