"""What a new process costs, and how time and memory grow with a recording's length."""

import io
import os
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import mne
import numpy as np

from mne_mip.cli import main

from harness import header, peak_bytes, row, timed

FIT = "import mne_mip as m; m.MIPClustering({}).fit(m.datasets.{})"


def in_new_process(cache, *arguments, repeats=1):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *arguments]
    run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
    return timed(run, repeats)[1]


header("A new process, from start to exit", "First, with compilation (s)", "Later (s)")
for title, arguments in {
    "`mne-mip --help`": ("-m", "mne_mip", "--help"),
    "Importing scikit-learn and Numba alone": ("-c", "import sklearn, numba"),
    "Bipartition of an array": ("-c", FIT.format("", "make_noise(64)")),
    "Simulating a `Raw`, and its bipartition": ("-c", FIT.format("", "make_eeg()[0]")),
    "k = 4": ("-c", FIT.format("4", "make_noise(64)")),
    "Regions": ("-c", FIT.format("objective='normalized'", "make_blocks()[0]")),
}.items():
    with tempfile.TemporaryDirectory() as cache:
        row(title, in_new_process(cache, *arguments), in_new_process(cache, *arguments, repeats=3))


def write(path, n_samples):
    data = np.random.default_rng(0).standard_normal((n_samples, 64), dtype=np.float32)
    if path.suffix == ".fif":
        mne.io.RawArray(data.T, mne.create_info(64, 500.0, "eeg"), verbose="error").save(
            path, verbose="error"
        )
    elif path.suffix == ".npy":
        np.save(path, data)
    else:
        np.savetxt(path, data, "%.4f", ",")


def command(path):
    with redirect_stdout(io.StringIO()):
        assert main([str(path)]) == 0


header("64 channels", "Samples", "Time (s)", "Peak (MB)", "Ten times as long: time", "Memory")
for ending, n_samples in (("raw.fif", 300_000), ("array.npy", 300_000), ("table.csv", 100_000)):
    figures = []
    for factor in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"long_{ending}")
            write(path, factor * n_samples)
            figures.append(
                (timed(partial(command, path), 2)[1], peak_bytes(partial(command, path)))
            )
    (seconds, peak), (longer, higher) = figures
    row(
        path.suffix,
        f"{n_samples:,}",
        seconds,
        round(peak / 1e6),
        f"{longer / seconds:.1f}x",
        f"{higher / peak:.2f}x",
    )
