"""The measures of synchrony on every kind of input, against their definitions as plain loops."""

import contextlib
import itertools

import jax
import jax.numpy as jnp
import mne
import neo
import numpy as np
import pytest
import scipy.signal
import xarray
from quantities import Hz, ms, s

from jaxneuro import measures
from jaxneuro.grids.ragged import Ragged
from tests.crossing.draws import draws

SPIKES = {
    "form": ["lists", "ragged", "padded", "labelled", "neo", "jit", "vmap"],
    "clock": ["early", "late", "negative"],
    "trains": ["plain", "silent", "repeated", "outside"],
}
SIGNALS = {
    "form": ["lists", "labelled", "mne", "neo", "jit", "vmap"],
    "values": ["real", "complex"],
    "across": ["time", "trial"],
    "gaps": ["whole", "nan"],
}
# Spikes are whole ticks of a millisecond, so that the loops decide each tie exactly.
TICKS, DT, RATE = 3000, 20, 100
STARTS = {"early": 0, "late": 86_400_000, "negative": -1500}


def tiling(a, b):
    def half(x, y):
        near = np.mean([any(abs(t - u) <= DT for u in y) for t in x])
        tiled = len({k for u in y for k in range(max(u - DT, 0), min(u + DT, TICKS))}) / TICKS
        return (near - tiled) / (1 - near * tiled)

    return (half(a, b) + half(b, a)) / 2 if a and b else np.nan


def partners(a, b):
    def reaches(x):
        return {t: min([abs(t - u) for u in x if u != t] + [TICKS, 6 * DT]) / 2 for t in x}

    pairs = itertools.product(reaches(a).items(), reaches(b).items())
    return 2 * sum(abs(t - u) < min(r, q) for (t, r), (u, q) in pairs), len({*a}) + len({*b})


def order(trains, time):
    turns = [
        np.exp(2j * np.pi * (time - t) / (u - t))
        for train in trains
        for t, u in itertools.pairwise(sorted({*train}))
        if t <= time < u
    ]
    return abs(np.mean(turns)) if len(turns) > 1 else np.nan


def by_definition(trains, times, angles):
    inside = [[t for t in train if 0 <= t <= TICKS] for train in trains]
    sttc = np.array([[tiling(a, b) for b in inside] for a in inside])
    matched, spikes = np.moveaxis([[partners(a, b) for b in inside] for a in inside], -1, 0)
    sync, above = matched / np.where(spikes, spikes, np.nan), np.triu_indices(len(trains), 1)
    clock, turns = np.arange(len(angles)) * 1000 / RATE, np.exp(1j * angles)
    at_spikes = [[np.interp(t, clock, turns) for t in x if 0 <= t < TICKS] for x in trains]
    return {
        "sttc": sttc,
        "one_sttc": sttc[0, 1],
        "mean_sttc": np.nanmean(sttc[above]),
        "sync": sync,
        "one_sync": sync[0, 1],
        "whole_sync": matched[above].sum() / spikes[above].sum(),
        "order": [order(trains, time) for time in times],
        "field": [abs(np.mean(np.divide(z, np.abs(z)))) if z else np.nan for z in at_spikes],
    }


@pytest.mark.filterwarnings("ignore:.*p-values are NaN")
@pytest.mark.parametrize("draw", draws(SPIKES), ids=str)
def test_spike_trains(draw):
    random, (form, clock, kind) = np.random.default_rng(draw.seed), draw.features.values()
    extras = {"repeated": [0, 700, 700, TICKS], "outside": [-10, TICKS + 10]}.get(kind, [])
    ticks = [
        [(5 * random.integers(0, TICKS // 5, n)).tolist() + extras for n in (25, 30, 12, 20)]
        for _ in range(2)
    ]
    if kind == "silent":
        ticks[0][1] = ticks[1][2] = ticks[1][3] = []
    times, angles = np.arange(0.5, TICKS, 97), np.cumsum(random.uniform(0, 1, TICKS * RATE // 1000))
    start, end = STARTS[clock] / 1000, (STARTS[clock] + TICKS) / 1000
    span, field = {"t_start": start, "t_end": end}, np.exp(1j * angles)
    lists = [[[(STARTS[clock] + t) / 1000 for t in x] for x in member] for member in ticks]
    padded = np.array([[x + [np.nan] * (40 - len(x)) for x in member] for member in lists])

    def measure(trains, first, second):
        lag, dt = {"max_lag": 3 * DT / 1000, **span}, DT / 1000
        return {
            "sttc": measures.pairwise_sttc(trains, dt, **span),
            "one_sttc": measures.sttc(first, second, dt, **span),
            "mean_sttc": measures.population_sttc(trains, dt, **span),
            "together": measures.population_sttc_significance(trains, dt, surrogates=9, **span),
            "sync": measures.pairwise_spike_sync(trains, **lag),
            "one_sync": measures.spike_sync(first, second, **lag),
            "whole_sync": measures.population_spike_sync(trains, **lag),
            "order": measures.spike_order(trains, start + times / 1000, edges="keep").order,
            "field": measures.spike_field_locking(
                trains, field, rate=RATE, field_start=start
            ).locking,
        }

    if form in ("lists", "neo"):
        if form == "neo":
            ends = {"t_start": (start - 1) * s, "t_stop": (end + 1) * s}
            lists = [[neo.SpikeTrain(1000 * np.array(x) * ms, **ends) for x in m] for m in lists]
        with pytest.warns(match="counts as seconds") if form == "neo" else contextlib.nullcontext():
            found = measure(lists, *([member[cell] for member in lists] for cell in (0, 1)))
    elif form == "labelled":
        trains = xarray.DataArray(padded.transpose(0, 2, 1), dims=("member", "spike", "cell"))
        found = measure(trains, trains.isel(cell=0), trains.isel(cell=1))
        assert found["sttc"].dims == ("member", "cell_a", "cell_b")
        assert found["order"].dims == ("member", "time")
    else:
        trains = Ragged(jnp.sort(padded)) if form == "ragged" else padded
        call = {"jit": jax.jit(measure), "vmap": jax.vmap(measure)}.get(form, measure)
        found = call(trains, trains[:, 0], trains[:, 1])
    # A random test has no definition to hold it to, but every form must give the same.
    plain = measures.population_sttc_significance(padded, DT / 1000, surrogates=9, **span)
    np.testing.assert_allclose(found["together"], plain)
    for member, trains in enumerate(ticks):
        for name, value in by_definition(trains, times, angles).items():
            np.testing.assert_allclose(found[name][member], value, atol=1e-8, err_msg=name)


def lag_indices(a, b):
    """The index, its debiased square and the consistency, each from all two samples."""
    products = [x * np.conj(y) for x, y in zip(a, b, strict=True) if np.isfinite(x * y)]
    if len(products) < 2:
        return [np.nan] * 3
    x, y = np.transpose(list(itertools.combinations(products, 2)))
    lags, both = np.imag(products), x.imag * y.imag
    consistency = np.cos(np.angle(x / y)).mean()
    return abs(lags.sum()) / abs(lags).sum(), both.sum() / abs(both).sum(), consistency


@pytest.mark.parametrize("draw", draws(SIGNALS), ids=str)
def test_signals(draw):
    random, (form, values, across, gaps) = np.random.default_rng(draw.seed), draw.features.values()
    real = random.normal(size=(5, 3, 40))
    z = scipy.signal.hilbert(real - real.mean(-1, keepdims=True))
    if gaps == "nan":  # A real signal with a gap has no transform at all.
        real[0, 1, 7] = z[0, 1, 7 if values == "complex" else slice(None)] = np.nan
    given = real if values == "real" else z
    if form == "neo":  # It has no trials.
        across, given, z = "time", given[0], z[0]
    is_labelled = form in ("labelled", "mne", "neo")
    axis = across if is_labelled else {"time": -1, "trial": -3}[across]
    axes = {"axis": axis} if is_labelled else {"axis": axis, "channel_axis": -2}
    timed = axes if is_labelled else axes | {"time_axis": -1}

    def measure(x, phases):
        return (
            measures.pairwise_wpli(x, **timed),
            measures.pairwise_wpli(x, debiased=True, **timed),
            measures.pairwise_ppc(phases, **axes),
        )

    def of_mne(x):
        return mne.EpochsArray(x, mne.create_info(3, RATE), verbose=False)

    convert = {
        "lists": np.ndarray.tolist,
        "labelled": lambda x: xarray.DataArray(x, dims=("trial", "channel", "time")).T,
        "mne": of_mne,
        "neo": lambda x: neo.AnalogSignal(x.T, "mV", sampling_rate=RATE * Hz, t_start=9e4 * s),
        "vmap": lambda x: x[None],
    }.get(form, np.asarray)
    call = {"jit": jax.jit(measure), "vmap": jax.vmap(measure)}.get(form, measure)
    found = np.reshape(call(convert(given), convert(np.angle(z))), (3, -1, 3, 3))
    rows = np.reshape(z if across == "time" else z.T, (found.shape[1], 3, -1))
    for a, b in itertools.permutations(range(3), 2):
        expected = np.transpose([lag_indices(row[a], row[b]) for row in rows])
        np.testing.assert_allclose(found[..., a, b], expected, atol=1e-9)
    if values == "real":

        def order(x):
            return measures.signal_order(x).order

        call = {"jit": jax.jit(order), "vmap": jax.vmap(order)}.get(form, order)
        expected = abs(np.nanmean(np.exp(1j * np.angle(z)), axis=-2))
        np.testing.assert_allclose(np.squeeze(call(convert(given))), expected, atol=1e-9)
