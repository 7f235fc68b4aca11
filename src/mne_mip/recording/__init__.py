"""What was measured: arrays, MNE and Neo objects, and files, behind one interface."""
