"""The Minimum Information Partition of a recording's channels."""
