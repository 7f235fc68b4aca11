"""The report of a partition, together with its hierarchy, its bootstrap or a comparison."""
