"""Files in and out: a reader for each family, and saved results. Nothing is ever unpickled."""
