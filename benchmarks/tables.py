"""The CPU time of reading a table, as a ratio to plain `pandas.read_csv` on the same file."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mne_mip.io.tables import read_table

from harness import header, peak_bytes, row


def tables(rng):
    """Each table with the options that pandas needs for it, and that `read_table` detects."""
    eeg = pd.DataFrame(30 * rng.normal(size=(100_000, 32))).add_prefix("ch")
    eeg.insert(0, "time_s", eeg.index / 250)
    units, times = rng.integers(0, 200, 1_000_000), rng.uniform(0, 3600, 1_000_000)
    yield "32 channels", eeg.round(4), {}
    yield "32 channels, 17 digits", eeg[:40_000], {}
    yield "32 channels, decimal comma", eeg.round(4), {"sep": ";", "decimal": ","}
    wide = pd.DataFrame(rng.normal(size=(3000, 1000))).add_prefix("parcel")
    yield "1,000 channels", wide.round(5), {"sep": "\t"}
    yield "A million spikes", pd.DataFrame({"unit": units, "time_s": times.round(5)}), {}


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def main():
    header("Table", "File (MB)", "Reader (s)", "pandas (s)", "Ratio", "Peak memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, frame, options in tables(np.random.default_rng(0)):
            frame.to_csv(path, index=False, **options)
            readers = partial(read_table, path), partial(pd.read_csv, path, **options)
            own, plain = np.min([[*map(cpu_seconds, readers)] for _ in range(3)], axis=0)
            size, peak = path.stat().st_size / 1e6, peak_bytes(readers[0]) / 1e6
            row(name, size, own, plain, own / plain, peak)


if __name__ == "__main__":
    main()
