"""The tiling coefficient against Elephant, and SPIKE-synchronization against PySpike."""

import itertools

import neo
import numpy as np
import pyspike
import pytest
from elephant.spike_train_correlation import spike_time_tiling_coefficient
from quantities import ms, s

import jaxneuro as jn
from jaxneuro import measures
from tests.measures.spikes.trains import KINDS


def on_a_grid(seed):
    """Exact in binary, so that ties are many, and coarser than Elephant's tolerance."""
    random = np.random.default_rng(seed)
    trains = [np.round(draw(random, 8) * 256) / 256 for draw in KINDS.values()]
    shared = np.clip(trains[0][::2] + random.integers(-3, 4, len(trains[0][::2])) / 256, 0, 8)
    return [*trains, np.sort(shared), np.array([0.0, 4.0, 8.0]), np.array([3.0]), np.zeros(0)]


@pytest.mark.parametrize("dt", [2 / 256, 0.05, 2.0])
@pytest.mark.filterwarnings("ignore:every moment lies within dt=2")
def test_sttc_equals_elephants(dt):
    trains = [neo.SpikeTrain(train * s, t_stop=8 * s) for train in on_a_grid(0)]
    theirs = np.array(
        [[spike_time_tiling_coefficient(a, b, dt * s) for b in trains] for a in trains]
    )
    np.testing.assert_allclose(measures.pairwise_sttc(trains, 1000 * dt * ms), theirs, atol=1e-12)
    np.testing.assert_allclose(measures.sttc(trains[0], trains, dt), theirs[0], atol=1e-12)
    mean = np.nanmean(theirs[np.triu_indices(len(trains), 1)])
    assert measures.population_sttc(trains, dt) == pytest.approx(mean, abs=1e-12)


WITH_A_TIME = {
    "dt": lambda trains, t: measures.sttc(*trains, t),
    "max_lag": lambda trains, t: measures.spike_sync(*trains, max_lag=t),
    "sigma": lambda trains, t: measures.binless_correlation(*trains, sigma=t),
    "width": lambda trains, t: measures.kappa(trains, t),
    "max_gap": lambda trains, t: measures.bursts(trains[0], max_gap=t).start,
    "times": lambda trains, t: measures.spike_phase(trains[0], np.arange(20, 30) * t),
}


@pytest.mark.parametrize("name", WITH_A_TIME)
def test_a_plain_time_beside_trains_in_milliseconds_is_warned_of(name):
    times = np.sort(np.random.default_rng(0).uniform(0, 8, (2, 80)))
    in_s = [neo.SpikeTrain(train * s, t_stop=8 * s) for train in times]
    in_ms = [train.rescale(ms) for train in in_s]
    expected = WITH_A_TIME[name](in_s, 0.05)
    np.testing.assert_allclose(WITH_A_TIME[name](in_ms, 50 * ms), expected)
    with pytest.warns(jn.JaxneuroWarning, match=f"in ms, but a plain number for {name} counts"):
        np.testing.assert_allclose(WITH_A_TIME[name](in_ms, 0.05), expected)


def test_spike_times_are_not_taken_for_a_signal():
    train = neo.SpikeTrain([1, 2, 4] * s, t_stop=8 * s)
    for given in (train, [train, train]):
        with pytest.raises(jn.InputError, match="a holds spike times"):
            measures.pearson(given, given)


def test_the_tiles_do_not_widen_with_the_clock():
    a = np.arange(1.0, 10)
    for start in (0, 3600, 1.7e9):
        span = {"t_start": start, "t_end": start + 10}
        assert measures.sttc(start + a, start + a + 0.005, 0.005, **span) == pytest.approx(1)
        apart = measures.sttc(start + a, start + a + 0.006, 0.005, **span)
        assert apart == pytest.approx(-0.009, abs=1e-6)


@pytest.mark.parametrize("is_tied", [True, False])
def test_spike_sync_equals_pyspikes(is_tied):
    random = np.random.default_rng(1)
    trains = on_a_grid(1) if is_tied else [draw(random, 8) for draw in KINDS.values()]
    theirs = [pyspike.SpikeTrain(train, (0, 8)) for train in trains]
    matrix = pyspike.spike_sync_matrix(theirs)
    if is_tied:
        matrix[-1, -1] = np.nan  # PySpike calls two silent trains synchronous.
    np.testing.assert_allclose(measures.pairwise_spike_sync(trains, t_end=8), matrix, atol=1e-12)
    np.testing.assert_allclose(measures.spike_sync(trains[0], trains, t_end=8), matrix[0])
    whole = measures.population_spike_sync(trains, t_end=8)
    assert whole == pytest.approx(pyspike.spike_sync(theirs), abs=1e-12)


def test_antiphase_is_no_coincidence_however_the_times_round():
    a = 1000 + 0.1 * np.arange(100)
    assert measures.spike_sync(a, a + 0.05, t_start=1000, t_end=1010) == 0
    assert measures.spike_sync(a, a + 0.049, t_start=1000, t_end=1010) == 1
    assert measures.spike_sync(a, a + 0.049, max_lag=0.04, t_start=1000, t_end=1010) == 0


def test_trains_too_long_for_one_piece():
    trains = list(measures.poisson_trains(400, t_end=100, trials=4))
    theirs = pyspike.spike_sync_matrix([pyspike.SpikeTrain(x, (0, 100)) for x in trains])
    np.testing.assert_allclose(measures.pairwise_spike_sync(trains, t_end=100), theirs)
    assert theirs[0, 1] == pytest.approx(0.25, abs=0.01)
    tiling = measures.pairwise_sttc([*trains, trains[0] + 5e-4], 1e-3, t_end=100.001)
    np.testing.assert_allclose(tiling[0], [1, 0, 0, 0, 1], atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_the_shift_test_is_calibrated_and_finds_shared_spikes(kind):
    random = np.random.default_rng(0)
    trains = [[KINDS[kind](random, 20) for _ in range(24)] for _ in range(8)]
    p = measures.sttc_significance(trains, 0.005, t_end=20)
    assert 0.03 < np.mean(p[:, *np.triu_indices(24, 1)] < 0.05) < 0.07
    # Each second train gains a fifth of the first one's spikes, jittered by 2 ms.
    pairs = [
        [a, np.append(b, a[::5] + random.normal(0, 0.002, len(a[::5])))]
        for a, b in itertools.pairwise(trains[0])
    ]
    assert np.mean(measures.sttc_significance(pairs, 0.005, t_end=20)[:, 0, 1] < 0.05) > 0.6


def modulated(random, phase):
    times = random.uniform(0, 20, 400)
    return times[random.uniform(size=400) < 0.5 + 0.5 * np.cos(2 * np.pi * (40 * times + phase))]


@pytest.mark.parametrize("kind", [*KINDS, "rhythmic"])
def test_the_population_test_is_calibrated(kind):
    random = np.random.default_rng(0)
    draw = KINDS.get(kind, lambda random, _: modulated(random, random.uniform()))
    p = [
        measures.population_sttc_significance(
            [draw(random, 20) for _ in range(4)], 0.005, surrogates=19, seed=seed, t_end=20
        )
        for seed in range(600)
    ]
    assert 0.03 < np.mean(np.array(p) <= 0.05) < 0.07


@pytest.mark.parametrize("tick", [1e-4, 1e-3, 2e-3, 1 / 30])
def test_the_population_test_takes_no_sampling_clock_for_synchrony(tick):
    times = np.random.default_rng(0).uniform(0, 20, (20, 60, 200))
    p = [
        measures.population_sttc_significance(x, 0.005, surrogates=19, seed=seed, t_end=20)
        for seed, x in enumerate(np.round(times / tick) * tick)
    ]
    assert 0.3 < np.mean(p) < 0.75


@pytest.mark.parametrize(
    "measure", [measures.population_sttc, measures.population_sttc_significance]
)
def test_a_discarded_transient_is_not_taken_for_shared_silence_unremarked(measure):
    trains = np.random.default_rng(0).uniform(20, 220, (10, 200))
    with pytest.warns(jn.JaxneuroWarning, match="pass t_start="):
        measure(trains, 0.1, t_end=220)
    assert np.isfinite(measure(trains, 0.1, t_start=20, t_end=220))


def test_the_population_test_finds_a_shared_rhythm_that_no_pair_shows():
    random = np.random.default_rng(0)
    trains = np.stack([np.resize(modulated(random, 0), 160) for _ in range(20)])
    q = measures.false_discovery(measures.sttc_significance(trains, 0.005, t_end=20))
    assert not (q <= 0.05).any()
    for start in (0, 1e6):
        span = {"t_start": start, "t_end": start + 20}
        assert measures.population_sttc_significance(trains + start, 0.005, **span) == 1 / 200
    assert np.isnan(measures.population_sttc_significance([trains[0], []], 0.005, t_end=20))


def test_a_pairs_p_value_depends_on_the_seed_and_on_it_alone():
    trains = list(measures.poisson_trains(8, t_end=20, trials=30))
    p = measures.sttc_significance(trains, 0.005, t_end=20)
    late = [trains[3] + 500, trains[28] + 500]
    assert measures.sttc_significance(late, 0.005, t_start=500, t_end=520)[1, 0] == p[3, 28]
    other = measures.sttc_significance(trains[:5], 0.005, t_end=20, seed=1)
    assert not np.allclose(other, p[:5, :5], equal_nan=True)
    with pytest.warns(jn.JaxneuroWarning, match="1 of 2 trains have fewer than 5 spikes"):
        assert np.isnan(measures.sttc_significance([trains[0], [1, 2]], 0.005, t_end=20)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measures.sttc([1], [2], 0.1), "t_end="),
        (lambda: measures.sttc([1], [2], 5, t_end=3), "unit of time"),
        (lambda: measures.sttc([1], [2], 0, t_end=3), "dt must be"),
        (lambda: measures.spike_sync([1], [2], max_lag=-1, t_end=3), "max_lag must be"),
        (lambda: measures.pairwise_sttc(np.ones((20_000, 1)), 0.1, t_end=3), "all pairs"),
        (lambda: measures.sttc_significance([[1], [2]], 1e-9, t_end=3), "limit"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(jn.InputError, match=message):
        call()


@pytest.mark.parametrize("frames", [5, 30, 250])
def test_events_on_a_movies_frames_are_not_synchronous(frames):
    random = np.random.default_rng(frames)
    times = random.integers(0, 200 * frames, (50, 300)) / frames
    trains = [np.unique(np.round(each, 4)) for each in times]
    p = measures.sttc_significance([*trains, trains[0][::4]], 0.005, t_end=200)
    assert 0.03 <= np.mean(p[np.triu_indices(50, 1)] <= 0.05) <= 0.07 and p[0, 50] < 0.01
    assert abs(measures.population_sttc(trains, 0.5 / frames, t_end=200)) < 0.005
    with pytest.warns(jn.JaxneuroWarning, match="grid"):
        measures.population_sttc(trains, 0.1 / frames, t_end=200)
