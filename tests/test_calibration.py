"""False terms and coverage with no options. The calibration benchmark has more settings."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

import multibody_pl as mb

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RUNS = 150


def phases(rng, rows):
    return np.exp(2j * np.pi * rng.random((rows, 6)))


NOISE = {
    "few rows": lambda rng: phases(rng, 100),
    "few labels": lambda rng: mb.Samples(rng.integers(3, size=(100, 6)), "potts"),
    "many labels": lambda rng: mb.Samples(rng.integers(8, size=(1000, 6)), "potts"),
    "Cauchy amplitudes": lambda rng: phases(rng, 300) * rng.standard_cauchy((300, 6)),
    "bursts": lambda rng: phases(rng, 100) * rng.lognormal(0, 2, (100, 1)),
    "drift": lambda rng: np.exp(0.15j * rng.normal(size=(2000, 6)).cumsum(axis=0)),
    "narrow lines": lambda rng: lfilter([1], [1, -0.9], phases(rng, 1000), axis=0),
    "each row four times": lambda rng: rng.choice([-1, 1], (200, 6)).repeat(4, axis=0),
}


@pytest.mark.parametrize("name", NOISE)
def test_noise_gives_a_false_term_no_more_often_than_alpha(name):
    rng = np.random.default_rng(0)
    false = sum(bool(mb.infer(NOISE[name](rng)).model.couplings) for _ in range(RUNS))
    assert binomtest(false, RUNS, 0.05, alternative="greater").pvalue > 0.05


@pytest.mark.parametrize(
    ("variables", "states", "field", "rows"),
    [
        ("ising", None, 1.0, 200),
        ("ising", None, 1.5, 2000),
        ("clock", 3, 2.0, 200),
        ("rotor", None, 4.0, 100),
    ],
)
def test_independent_biased_sites_are_not_taken_to_interact(variables, states, field, rows):
    model = mb.Model({(site,): field for site in range(6)}, 6, variables, states=states)
    samples = mb.sample(model, rows * RUNS, seed=0)
    fits = [mb.infer(samples[run::RUNS]) for run in range(RUNS)]
    false = sum(any(len(term) > 1 for term in fit.model.couplings) for fit in fits)
    assert binomtest(false, RUNS, 0.05, alternative="greater").pvalue > 0.05


@pytest.mark.parametrize(("rows", "heavy", "stay"), [(100, 0, 0), (400, 1, 0), (1500, 0, 0.7)])
def test_intervals_cover_the_truth(rows, heavy, stay):
    """Separate terms can be sampled exactly, by one von Mises draw for each."""
    rng, covered, sizes = np.random.default_rng(0), [], []
    truth = {(0, 1): 2.0 * np.exp(0.5j), (2, 3, 4, 5): -2.0 + 0j}
    for _ in range(2 * RUNS):
        a = phases(rng, rows) * rng.lognormal(0, heavy, (rows, 6))
        for term, coupling in truth.items():
            z = coupling * a[:, term[::2]].prod(axis=1) * a[:, term[1::2]].prod(axis=1).conj()
            a[:, term[0]] *= np.exp(1j * (rng.vonmises(0, np.abs(z)) - np.angle(z)))
        fit = mb.infer(a[np.cumsum(rng.random(rows) >= stay) - 1])
        sizes.append(fit.effective_size)
        for term in truth.keys() & fit.model.couplings.keys():
            miss, error = fit.model.couplings[term] - truth[term], fit.stderr[term]
            covered += [abs(miss.real) < 1.96 * error.real, abs(miss.imag) < 1.96 * error.imag]
    assert len(covered) > 7 * RUNS
    assert 0.93 <= np.mean(covered) <= 0.97
    assert np.median(sizes) == pytest.approx(rows * (1 - stay) / (1 + stay), rel=0.25)


@pytest.mark.parametrize("variables", ["phasor", "ising"])
def test_the_check_passes_a_whole_fit_and_fails_one_that_lacks_a_term(variables):
    truth, passed = mb.Model({(0, 1): 0.6, (1, 2, 3, 4): 1.0}, 5, variables), 0
    for seed in range(10):
        values = mb.sample(truth, 4000, seed=seed).values
        if variables == "ising":
            distinct, counts = np.unique(values, axis=0, return_counts=True)
        samples = (
            mb.Samples(distinct, weights=counts)
            if variables == "ising"
            else mb.Samples(1e-9 * values)
        )
        fitted, held_out = samples.split(0.4)
        whole, pairs = mb.infer(fitted), mb.infer(fitted, mb.Candidates(2))
        result = mb.check(whole, held_out, against=pairs)
        values = [mb.pseudolikelihood(fit.model, held_out).value for fit in (whole, pairs)]
        assert (fitted.n_samples + held_out.n_samples) == 4000
        assert (result.value, result.gain) == pytest.approx((values[0], values[0] - values[1]))
        assert result.gain > 3 * result.gain_error
        assert not mb.check(pairs, held_out).consistent
        passed += result.consistent
    assert passed >= 9


def test_a_few_huge_rows_do_not_hide_a_locked_quadruplet():
    rng = np.random.default_rng(0)
    for _ in range(10):
        a = phases(rng, 500) * rng.lognormal(0, 1, (500, 1))
        z = a[:, 0] * a[:, 2] * (a[:, 1] * a[:, 3]).conj()
        a[:, 0] *= np.exp(1j * (rng.vonmises(0, np.abs(z)) - np.angle(z)))
        fit = mb.infer(a)
        assert abs(fit.model.couplings[0, 1, 2, 3] - 1) < 4 * abs(fit.stderr[0, 1, 2, 3])
