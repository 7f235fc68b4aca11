"""What was measured: arrays, and MNE and Neo objects, in memory and behind one interface."""
