"""What the estimators and the statistics share: checked settings, and plain results."""
