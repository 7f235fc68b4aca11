"""Does every way through MNE's source analysis recover known networks, or else say why not?"""

import tempfile

import mne

from harness import header, row
from source_chain import Head

MODES = "auto", "mean", "mean_flip", "pca_flip", "max"
ORIENTATIONS = {
    "minimum norm": (None, "normal", "vector"),
    "LCMV": (None, "normal", "max-power", "vector"),
}


def outcome(head, estimates, src, mode):
    try:
        score, said = head.recovered(estimates, src, mode)
    except ValueError:
        return "refused"
    return f"{score:.2f}{'*' * bool(said)}"


if __name__ == "__main__":
    mne.set_log_level("error")
    header("Continuous, in epochs (* with a warning)", "`pick_ori`", *(f'`"{m}"`' for m in MODES))
    for kind in "surface", "volume", "mixed":
        with tempfile.TemporaryDirectory() as folder:
            head = Head(kind, folder)
            for method, pick_ori in ((m, one) for m in ORIENTATIONS for one in ORIENTATIONS[m]):
                if pick_ori == "normal" and kind != "surface":  # a volume has no normal
                    continue
                columns = []
                for is_epoched in False, True:
                    estimates, src = head.estimates(method, pick_ori, is_epoched)
                    estimates = list(estimates) if is_epoched else estimates
                    columns.append([outcome(head, estimates, src, mode) for mode in MODES])
                row(f"{kind}, {method}", pick_ori, *map(", ".join, zip(*columns, strict=True)))
