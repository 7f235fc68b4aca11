"""The order of the gallery: first questions first, and the paper's studies last."""

from pathlib import Path

FIRST = [
    *("three_questions", "propofol", "sleep_regions", "source_networks"),
    *("alpha_band", "seizure", "spike_assemblies"),
    *("fmri_networks", "confidence", "conditions", "cores"),
    *("decoding_coupling", "decoding_pipeline", "many_subjects"),
]


def position(filename):
    name = Path(filename).stem
    return f"{FIRST.index(name):02}" if name in FIRST else name
