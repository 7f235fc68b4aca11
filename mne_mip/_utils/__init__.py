"""Small helpers that know nothing of recordings, models or searches."""
