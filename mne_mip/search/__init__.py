"""Searches for the best partition. They see entropies and matrices, never recordings."""
