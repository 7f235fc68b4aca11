"""Whether a partition would repeat, whether it beats chance, and when it changes."""
