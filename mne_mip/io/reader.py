"""Choosing the one reader of a file or a folder, or saying why there is none."""

import re
from pathlib import Path

from mne_mip._utils.text import listing
from mne_mip.io.formats import ANY, FOLDER, FORMATS
from mne_mip.io.options import FileOptions
from mne_mip.recording.signals import Signals

_HEADERS = (".vhdr", ".ahdr", ".set", ".lay", ".data")  # whose data lies in another file
_REFUSALS = {
    "pkl|pickle|joblib": "A pickle can run code, so it is never read. Save it as .npy or .fif.",
    "xls[xmb]?|ods": "Spreadsheets are not read. Save the sheet as a .csv file.",
    "parquet|feather|arrow": "This kind of table is not read. Save it as a .csv file.",
    "npz": "An archive of arrays is not read. Save the one with the samples as a .npy file.",
    "zip|tar|tgz|7z|rar|bz2|xz": "This is an archive. Unpack it, and give the recording in it.",
    "stc|w|nii|mgz": (
        "Source estimates and images have more points than independent signals. Reduce it to "
        "regions, and save their time courses as a .npy array (n_samples, n_regions)."
    ),
    "ncs|nse|ntt|nev|continuous|oebin|meta|mpx|meg4|res4": (
        "This is one file of a recording that is a folder. Give the folder."
    ),
}


def read_file(path: Path, options: FileOptions) -> Signals:
    """Read a file, or a folder that is one recording, by its suffix, header or contents."""
    if not path.exists():
        if path.is_symlink():
            raise FileNotFoundError(
                "It links to a missing file. In a DataLad dataset: datalad get."
            )
        raise FileNotFoundError("There is no such file. Check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError("The file is empty. Copy or export it again.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    keys = [suffix, FOLDER] if path.is_dir() else [suffix]
    fitting = [form for form in FORMATS if any(re.fullmatch(form.suffixes, key) for key in keys)]
    for form in fitting:
        if form.test(path):
            return form.read(path, options)
    if path.is_dir():
        raise ValueError(_why_not_the_folder(path))
    titles = [form.title for form in fitting if form.suffixes != ANY]
    raise ValueError(_why_not_the_file(path, suffix, titles))


def _why_not_the_folder(folder: Path) -> str:
    if inside := sorted(path.parent for path in folder.glob("*/spike_times.npy")):
        return f"This folder is not one recording. Give the sorter's output in it: {inside[0]}."
    if folder.absolute().name.startswith(("sub-", "ses-")):
        return "This is a part of a BIDS dataset. Give its root with --subject, or give files."
    names = sorted(path.name for path in folder.iterdir())
    return (
        f"This folder is not one recording, nor a BIDS dataset: it holds "
        f"{listing(names, 4) or 'nothing'}. Give the files themselves, as in {folder / '*.edf'}."
    )


def _why_not_the_file(path: Path, suffix: str, titles: list[str]) -> str:
    for suffixes, refusal in _REFUSALS.items():
        if re.fullmatch(suffixes, suffix[1:]):
            return refusal
    if suffix == ".json":
        with path.open("rb") as file:
            if b"mne-mip-partition" in file.read(200):
                return (
                    "This is a saved result, not a recording. Open it with mne_mip.read_partition."
                )
        return "A JSON file is not a recording. Give the data file that it describes."
    if header := next(filter(Path.is_file, map(path.with_suffix, _HEADERS)), None):
        return f"This is one part of a recording. Give its header, {header.name}."
    if titles:
        return (
            f"The suffix {suffix} is that of {listing(dict.fromkeys(titles))}, but the file has "
            "the header or the companion files of none. Copy all of the recording, or save the "
            "samples as .npy or .csv."
        )
    return (
        f"No reader knows {f'the suffix {suffix}' if suffix else 'this path'}. Give a "
        "recording that MNE or Neo reads, an NWB file, a .npy or .mat array, or a .csv table."
    )
