"""A four-shell spherical head, which gives the simulator's sources their scalp patterns."""

from functools import cache

import mne
import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import channel_positions

RADIUS = 0.095  # metres
HEAD_CENTRE = (0.0, 0.015, 0.045)  # of a typical head, in MNE's head frame


def electrode_directions(channels: tuple[str, ...]) -> Array:
    """Unit vectors from the centre of the head: x to the right, y to the nose, z up."""
    offsets = channel_positions(channels) - HEAD_CENTRE
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model((0.0, 0.0, 0.0), RADIUS, verbose="error")


def dipole_patterns(channels: tuple[str, ...], positions: Array, directions: Array) -> Array:
    """Scalp potentials ``(channels, dipoles)`` of unit dipoles at ``positions``, in metres."""
    info = mne.create_info(list(channels), 1000.0, "eeg")
    electrodes = dict(zip(channels, RADIUS * electrode_directions(channels), strict=True))
    info.set_montage(mne.channels.make_dig_montage(electrodes, coord_frame="head"), verbose="error")
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    space = mne.setup_volume_source_space(pos={"rr": positions, "nn": directions}, verbose="error")
    forward = mne.make_forward_solution(info, None, space, _sphere(), meg=False, verbose="error")
    gain = forward["sol"]["data"].reshape(len(channels), len(positions), 3)
    return np.einsum("cdk,dk->cd", gain, directions)
