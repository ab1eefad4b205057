"""Measures by mne-connectivity, Elephant and PySpike."""

import itertools
import sys
import time
from typing import Any

import numpy as np


def measured(signals: Any, spikes: Any) -> dict[str, Any]:
    import mne
    import neo
    from elephant import phase_analysis, signal_processing, statistics
    from mne_connectivity import spectral_connectivity_epochs
    from quantities import Hz

    signals, wavelet = np.array(signals), {"cwt_freqs": np.array([10.0]), "cwt_n_cycles": 5}
    methods = ["plv", "wpli", "wpli2_debiased", "ppc"]
    found = spectral_connectivity_epochs(
        signals, method=methods, sfreq=200, mode="cwt_morlet", verbose=False, **wavelet
    )
    turns = mne.time_frequency.tfr_array_morlet(signals, 200, [10.0], 5, zero_mean=True)
    first = neo.AnalogSignal(signals[0].T, "mV", sampling_rate=200 * Hz)
    phases = np.angle(turns[:, :, 0])
    field = signal_processing.hilbert(first[:, 0], None)
    train = neo.SpikeTrain(np.array(spikes) / 400, 2, "s")
    [at_spikes], _, _ = phase_analysis.spike_triggered_phase(field, train, interpolate=True)
    return {
        "phases": phases.tolist(),
        "amplitudes": np.abs(turns[:, :, 0]).tolist(),
        **{m: x.get_data("dense")[1, 0, 0].tolist() for m, x in zip(methods, found, strict=True)},
        "at_spikes": at_spikes.tolist(),
        "elephant": phase_analysis.phase_locking_value(phases[:, 0], phases[:, 1]).tolist(),
        "hilbert": np.angle(signal_processing.hilbert(first, None).magnitude.T).tolist(),
        "cv": float(statistics.cv(statistics.isi(spikes))),
    }


def tiling(trains: list[list[float]], dt: float, t_end: float) -> tuple[list[float], float]:
    """Elephant's coefficient for each pair, and the seconds that all took."""
    import neo
    from elephant.spike_train_correlation import spike_time_tiling_coefficient
    from quantities import s

    pairs = itertools.combinations([neo.SpikeTrain(train, t_end, "s") for train in trains], 2)
    lag, start = dt * s, time.perf_counter()
    values = [float(spike_time_tiling_coefficient(a, b, lag)) for a, b in pairs]
    return values, time.perf_counter() - start


def synchronization(trains: list[list[float]], t_end: float) -> tuple[list[float], float, bool]:
    """PySpike's value for each pair, the seconds that all took, and whether it ran compiled."""
    import pyspike

    given, start = [pyspike.SpikeTrain(train, (0, t_end)) for train in trains], time.perf_counter()
    values = pyspike.spike_sync_matrix(given)[np.triu_indices(len(trains), 1)]
    seconds = time.perf_counter() - start
    # It falls back on Python when that module cannot be imported.
    return values.tolist(), seconds, "pyspike.cython.cython_distances" in sys.modules
