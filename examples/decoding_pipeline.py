"""Reduce epochs to the mean signal of each region, and decode from those."""

import mne
import numpy as np
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_mip import MIPClustering
from mne_mip.datasets import make_eeg

raw, region = make_eeg(2)
X = mne.make_fixed_length_epochs(raw, 0.25, verbose="error").get_data(verbose="error")
y = np.arange(len(X)) % 2
X[np.ix_(y == 1, region == 1)] += 2e-5  # every other epoch has a response at the back

regions = MIPClustering(k=2, objective="regions")
decoder = make_pipeline(regions, Vectorizer(), StandardScaler(), LogisticRegression())
print(f"Accuracy from 2 regions of 64 channels: {cross_val_score(decoder, X, y).mean():.0%}")
