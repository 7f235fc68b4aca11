"""Integration as a measurement: one number for each recording, band, group and moment."""
