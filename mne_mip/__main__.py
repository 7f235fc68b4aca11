"""`python -m mne_mip` is the mne-mip command."""

from mne_mip.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
