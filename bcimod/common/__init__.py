"""What the other packages share: array types, whole files, checked options and blocks."""
