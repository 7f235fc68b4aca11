"""Networks with coupled alpha amplitudes, through MNE's own forward and inverse solutions."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv_epochs, apply_lcmv_raw, make_lcmv
from mne.minimum_norm import apply_inverse_epochs, apply_inverse_raw, make_inverse_operator
from sklearn.metrics import adjusted_rand_score

from mne_mip import MIPClustering, from_source

from recordings import data_path

SFREQ, N_NETWORKS = 50, 3
CENTRE = np.array([0, -18, 10])  # of the head, in mm in the MRI's frame


def write_atlas(path, n_parcels=30):
    """A shell beneath the helmet, cut into parcels around points on a spiral."""
    nibabel = pytest.importorskip("nibabel")
    affine = np.array([[-5.0, 0, 0, 100], [0, 0, 5, -100], [0, -5, 0, 100], [0, 0, 0, 1]])
    offsets = mne.transforms.apply_trans(affine, np.moveaxis(np.indices((40,) * 3), 0, -1)) - CENTRE
    height, turn = np.linspace(0, 0.97, n_parcels), 2.4 * np.arange(n_parcels)
    seeds = np.array([*np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)], height])
    is_inside = (abs(np.linalg.norm(offsets, axis=-1) - 60) < 12) & (offsets[..., 2] > -12)
    values = is_inside * (1 + (offsets @ seeds).argmax(axis=-1))
    nibabel.MGHImage(values.astype(np.int32), affine).to_filename(path)
    return {f"{'LR'[int(x > 0.2)]}{n}": n for n, x in enumerate(seeds[0], start=1)}


class Head:
    """One simulated MEG recording, on a "surface", "volume" or "mixed" source space."""

    def __init__(self, kind, folder, seconds=240, seed=0):
        rng, subjects = np.random.default_rng(seed), data_path("subjects")
        names = write_atlas(atlas := Path(folder, "atlas.mgz"))
        ball = {"pos": 12.0, "mri": atlas, "sphere": (*CENTRE / 1e3, 0.08)}
        if kind == "volume":
            src, self.labels = mne.setup_volume_source_space(**ball), (atlas, names)
            parts = mne.setup_volume_source_space(**ball, volume_label=names)
            self.names = list(names)
        else:
            src = mne.setup_source_space("fsaverage5", "ico3", "white", subjects, add_dist=False)
            hemi, parts = "lh" if kind == "mixed" else "both", []
            self.labels = mne.read_labels_from_annot(
                "fsaverage5", "aparc", hemi, subjects_dir=subjects
            )
            self.names = [label.name for label in self.labels]
        if kind == "mixed":
            right = {name: value for name, value in names.items() if name.startswith("R")}
            parts = mne.setup_volume_source_space(
                **ball, volume_label=right, add_interpolator=False
            )
            src, self.names = src + parts, [*self.names, *right]
        points = np.vstack([space["rr"][space["vertno"]] for space in src])
        normals = np.vstack([space["nn"][space["vertno"]] for space in src])
        currents = []
        for label in self.labels if kind != "volume" else ():  # the whole patch is active
            side = int(label.hemi == "rh")
            inside = (
                np.flatnonzero(np.isin(src[side]["vertno"], label.vertices)) + side * src[0]["nuse"]
            )
            currents.append(np.zeros_like(points))
            currents[-1][inside] = (
                normals[inside] * mne.label_sign_flip(label, src[:2])[:, None] / len(inside)
            )
        for part in parts:  # one tangential dipole
            centre = part["rr"][part["vertno"]].mean(axis=0)
            tangent = np.cross(centre - CENTRE / 1e3, rng.normal(size=3))
            distances = np.linalg.norm(points - centre, axis=1)
            distances[: sum(space["nuse"] for space in src if space["type"] == "surf")] = np.inf
            currents.append(np.zeros_like(points))
            currents[-1][distances.argmin()] = 0.5 * tangent / np.linalg.norm(tangent)

        helmet = (
            mne.read_evokeds(data_path("test-ave.fif.gz"), 0, proj=False).del_proj().pick("meg")
        )
        self.info = helmet.resample(SFREQ).info
        self.info["bads"] = []
        sphere = mne.make_sphere_model((0, 0.01, 0.04), None)
        self.forward = mne.make_forward_solution(self.info, "fsaverage", src, sphere)
        to_head = self.forward["mri_head_t"]["trans"][:3, :3]
        fields = (
            self.forward["sol"]["data"]
            @ (np.array(currents) @ to_head.T).reshape(len(currents), -1).T
        )
        self.networks = rng.permutation(np.arange(len(currents)) % N_NETWORKS)

        def noise(n_rows, low, high):
            rows = mne.filter.filter_data(
                rng.normal(size=(n_rows, SFREQ * seconds)), SFREQ, low, high
            )
            return rows / rows.std()

        amplitudes = noise(N_NETWORKS, None, 0.2)[self.networks] + 0.6 * noise(
            len(currents), None, 0.2
        )
        data = 2e-8 * fields @ (np.exp(amplitudes / 2) * noise(len(currents), 8, 13))
        self.noise = mne.make_ad_hoc_cov(self.info)
        data += 0.3 * np.sqrt(self.noise.data)[:, None] * rng.normal(size=data.shape)
        self.raw = mne.io.RawArray(data, self.info)

    def estimates(self, method, pick_ori, is_epoched, **options):
        """Source estimates by "minimum norm" or "LCMV", and their source space."""
        data = mne.make_fixed_length_epochs(self.raw, 10) if is_epoched else self.raw
        lazily = {"return_generator": True} if is_epoched else {}
        if method == "LCMV":
            forward = mne.convert_forward_solution(self.forward, surf_ori=pick_ori == "normal")
            covariance = mne.compute_raw_covariance(self.raw)
            options |= {"pick_ori": pick_ori, "reduce_rank": True}
            filters = make_lcmv(self.info, forward, covariance, 0.05, self.noise, **options)
            apply = apply_lcmv_epochs if is_epoched else apply_lcmv_raw
            return apply(data, filters, **lazily), forward["src"]
        inverse = make_inverse_operator(self.info, self.forward, self.noise)
        apply = apply_inverse_epochs if is_epoched else apply_inverse_raw
        return apply(data, inverse, 1 / 9, pick_ori=pick_ori, **lazily), inverse["src"]

    def recovered(self, estimates, src, mode="auto"):
        """The adjusted Rand index of the recipe's networks, and the warnings on the way."""
        model = MIPClustering(N_NETWORKS, objective="regions", model="envelope", band=(8, 13))
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(from_source(estimates, self.labels, src, mode=mode))
        truth = self.networks[[self.names.index(name) for name in model.ch_names_]]
        return adjusted_rand_score(truth, model.labels_), [str(one.message) for one in caught]
