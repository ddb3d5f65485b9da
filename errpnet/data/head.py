"""A four-shell spherical head, which gives the simulator's sources their scalp patterns."""

from functools import cache

import mne
import numpy as np
from numpy.typing import NDArray

from errpnet.data.channels import channel_positions

RADIUS = 0.095


def electrode_directions(channels: tuple[str, ...]) -> NDArray[np.float64]:
    """Unit vectors from the centre of the head: x to the right, y to the nose, z up."""
    offsets = channel_positions(channels) - (0.0, 0.015, 0.045)
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model((0.0, 0.0, 0.0), RADIUS, verbose="error")


def dipole_patterns(
    channels: tuple[str, ...], places: NDArray[np.float64], directions: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Scalp potentials ``(channels, dipoles)`` of unit dipoles at ``places``, in metres."""
    info = mne.create_info(list(channels), 1000.0, "eeg")
    electrodes = dict(zip(channels, RADIUS * electrode_directions(channels), strict=True))
    info.set_montage(mne.channels.make_dig_montage(electrodes, coord_frame="head"), verbose="error")
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": directions}, verbose="error")
    forward = mne.make_forward_solution(info, None, space, _sphere(), meg=False, verbose="error")
    gain = forward["sol"]["data"].reshape(len(channels), len(places), 3)
    return np.einsum("cdk,dk->cd", gain, directions)
