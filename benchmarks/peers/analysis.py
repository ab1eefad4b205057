"""Measures by mne-connectivity and Elephant."""

from typing import Any

import numpy as np


def measured(signals: Any, spikes: Any) -> dict[str, Any]:
    import mne
    import neo
    from elephant import phase_analysis, signal_processing, statistics
    from mne_connectivity import spectral_connectivity_epochs
    from quantities import Hz

    signals, wavelet = np.array(signals), {"cwt_freqs": np.array([10.0]), "cwt_n_cycles": 5}
    found = spectral_connectivity_epochs(
        signals, method="plv", sfreq=200, mode="cwt_morlet", verbose=False, **wavelet
    )
    turns = mne.time_frequency.tfr_array_morlet(signals, 200, [10.0], 5, zero_mean=True)
    first = neo.AnalogSignal(signals[0].T, "mV", sampling_rate=200 * Hz)
    phases = np.angle(turns[:, :, 0])
    return {
        "phases": phases.tolist(),
        "mne": found.get_data("dense")[1, 0, 0].tolist(),
        "elephant": phase_analysis.phase_locking_value(phases[:, 0], phases[:, 1]).tolist(),
        "hilbert": np.angle(signal_processing.hilbert(first, None).magnitude.T).tolist(),
        "cv": float(statistics.cv(statistics.isi(spikes))),
    }
