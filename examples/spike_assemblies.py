"""Spike trains: two assemblies, and a dependence that only the discrete model can see."""

import neo
import numpy as np
import quantities as pq

from mne_mip import MIPClustering, from_neo, information_loss

rng = np.random.default_rng(0)
trains = []
for assembly in "AB":
    volleys = rng.uniform(0, 300, 1500)
    for cell in range(4):
        times = np.concatenate([rng.choice(volleys, 600, replace=False), rng.uniform(0, 300, 600)])
        trains.append(neo.SpikeTrain(np.sort(times), 300, "s", name=f"{assembly}{cell}"))

recording = from_neo(trains, bin_size=10 * pq.ms)
print(MIPClustering(model="discrete").fit(recording), end="\n\n")

# The third cell fires when exactly one of the other two does. No pair is correlated.
pair = rng.integers(0, 2, (5000, 2))
triple = np.column_stack([pair, pair[:, 0] ^ pair[:, 1]])
for model in ("gaussian", "discrete"):
    print(f"XOR, {model} model: {information_loss(triple, [0, 0, 1], model=model):.3f} bits")
