"""CSV, TSV and text tables: a column for each channel, or a list of spikes."""

from .reader import read_table
from .samples import SampleTable
from .spikes import SpikeTable

__all__ = ["SampleTable", "SpikeTable", "read_table"]
