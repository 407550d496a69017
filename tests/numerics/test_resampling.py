import _thread
import signal
import threading
from functools import partial

import joblib
import numpy as np
import pytest

import circreg as cr
from circreg.numerics.resampling import Resampler, resampled_pvalue
from tests.cases import sample


@pytest.fixture(scope="module")
def res():
    return cr.trig("circ(y) ~ circ(w) + g", sample()).fit()


def normals(sizes, generator, size):
    sizes.append(size)
    return generator.normal(size=size)


def test_blocks_are_bounded_and_their_streams_differ():
    sizes = []
    draws = Resampler(1001, 7).run(partial(normals, sizes), floats_each=500_000)
    assert (max(sizes), sum(sizes), len(set(draws))) == (8, 1001, 1001)


def test_the_pvalue_counts_ties_and_failures_as_exceedances():
    assert resampled_pvalue(0.3, np.array([0.1, 0.1 + 0.2, 0.3 - 1e-16, 5, np.nan])) == 5 / 6


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_seed_gives_one_answer_on_any_number_of_workers(res, backend):
    serial = cr.ParallelismTest(res, method="bootstrap", rng=3)
    with joblib.parallel_config(backend=backend):
        parallel = cr.ParallelismTest(res, method="bootstrap", rng=3, n_jobs=2)
    assert parallel.pvalue == serial.pvalue
    np.testing.assert_allclose(parallel._outcome.null_draws, serial._outcome.null_draws)
    assert cr.ParallelismTest(res, method="bootstrap", rng=4).pvalue != serial.pvalue


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_the_bar_shows_on_request_and_not_on_short_runs(res, capsys, progress, shown):
    cr.NoEffectTest(res, "bootstrap", n_resamples=9, progress=progress)
    assert ("Resampling" in capsys.readouterr().err) == shown


def test_ctrl_c_stops_a_long_run_and_leaves_the_fit_usable(res):
    before = cr.NoEffectTest(res, "bootstrap", n_resamples=99, rng=1).statistic
    # A job in the background inherits a shell's choice to ignore the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            cr.ParallelismTest(res, method="bootstrap", n_resamples=10**6, progress=False)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert cr.NoEffectTest(res, "bootstrap", n_resamples=99, rng=1).statistic == before


@pytest.mark.parametrize(
    "options",
    [{"n_resamples": 0}, {"n_resamples": 9.5}, {"rng": -1}, {"n_jobs": 0}, {"progress": "yes"}],
)
def test_bad_options_are_named(res, options):
    with pytest.raises(cr.CircRegError, match=next(iter(options))):
        cr.NoEffectTest(res, "bootstrap", **options)


def normal_draws(generator, size):
    return generator.normal(size=size)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_every_backend_gives_the_serial_draws(backend):
    import joblib

    with joblib.parallel_config(backend=backend):
        found = Resampler(1300, 4, n_jobs=2).run(normal_draws, 1)
    assert np.array_equal(found, Resampler(1300, 4).run(normal_draws, 1))


@pytest.mark.parametrize("closed", [False, True])
def test_a_progress_bar_needs_no_console(monkeypatch, tmp_path, closed):
    with (tmp_path / "stream").open("w") as stream:
        pass
    monkeypatch.setattr("sys.stderr", stream if closed else None)
    found = Resampler(300, 4, progress=True).run(normal_draws, 1)
    assert np.array_equal(found, Resampler(300, 4, progress=False).run(normal_draws, 1))
