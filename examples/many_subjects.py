"""A study of many subjects on a Dask cluster. Here the cluster is local and the data simulated."""

import joblib
import pandas as pd
from distributed import Client

from mne_mip import bootstrap_partition
from mne_mip.datasets import make_eeg


def analyse(subject):
    raw, _ = make_eeg(random_state=subject)  # in a real study: mne.io.read_raw(path)
    result = bootstrap_partition(raw, n_resamples=50, n_jobs=1, random_state=subject)
    return result.to_data_frame().assign(subject=subject, loss=result.information_loss)


if __name__ == "__main__":
    # For a real cluster, give its scheduler's address in place of these options.
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(**local), joblib.parallel_config("dask"):
        tables = joblib.Parallel(-1)(joblib.delayed(analyse)(subject) for subject in range(4))
    print(pd.concat(tables).groupby("subject")[["loss", "stability"]].mean())
