import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import irc_sim
from irc_sim import InputError, tpm
from irc_sim.tpm import roots
from tests import books

ROOTS = ["weighted", "diagonal", "qog", "qom", "pd-exact"]
METHODS = ["none", "floor", "replace", "jlt", "kk"]


def random_generator(random, size):
    rates = random.random((size, size)) * 0.2 * 0.3 ** np.abs(np.subtract.outer(range(size), range(size)))
    rates[:, -1] = np.geomspace(2e-4, 0.15, size)
    rates[-1] = 0
    return rates - np.diag(rates.sum(axis=1))


def labelled(values):
    return tpm.Matrix((*(f"g{i}" for i in range(len(values) - 1)), "D"), values)


@pytest.mark.parametrize("seed", range(6))
def test_every_method_gives_a_stochastic_matrix_with_an_absorbing_default(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 11))
    exact = linalg.expm(random_generator(random, size))
    observed = np.array([random.multinomial(300, row / row.sum()) / 300 for row in exact])
    pds = exact[:-1, -1] * random.uniform(0.8, 1.3, size - 1)
    for method, root, rescale, months in itertools.product(METHODS, ROOTS, ["diagonal", "proportional"], [1, 3]):
        built = tpm.build(labelled(observed), pds, pd_method=method, root=root, rescale=rescale, step_months=months)
        for values in (built.annual, built.step):
            assert values.min() >= 0
            np.testing.assert_allclose(values.sum(axis=1), 1, atol=1e-13)
            np.testing.assert_array_equal(values[-1], np.eye(size)[-1])
        if method in ("replace", "jlt", "kk"):
            np.testing.assert_allclose(built.annual[:-1, -1], pds, rtol=1e-6)


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("size", [2, 8, 25])
def test_an_embeddable_matrix_is_recovered(root, size):
    rates = random_generator(np.random.default_rng(size), size)
    built = tpm.build(labelled(linalg.expm(rates)), root=root)
    np.testing.assert_allclose(built.step, linalg.expm(rates / 12), atol=1e-10)
    assert "An exact generator exists" in tpm.diagnose(built).findings[0]


def test_projections_are_the_nearest_valid_rows():
    annual = irc_sim.transition_matrix("moodys-government").annual.to_numpy()
    log, root = linalg.logm(annual), linalg.fractional_matrix_power(annual, 1 / 12).real
    for ours, raw, total, free in (
        (roots.valid_generator(log, "qog"), log, 0, True),
        (roots.nearest_stochastic(root), root, 1, False),
    ):
        for i, row in enumerate(raw[:-1]):
            bounds = [(None if free and j == i else 0, None) for j in range(8)]
            sums = {"type": "eq", "fun": lambda x, total=total: x.sum() - total}
            best = optimize.minimize(
                lambda x, row=row: ((x - row) ** 2).sum(),
                row,
                jac=lambda x, row=row: 2 * (x - row),
                bounds=bounds,
                constraints=sums,
                tol=1e-18,
            )
            np.testing.assert_allclose(ours[i], best.x, atol=1e-9)


@pytest.mark.parametrize(("sector", "bound"), [("financial", 0.0062), ("government", 0.0055), ("corporate", 0.00043)])
def test_pd_exact_has_the_pds_and_beats_the_weighted_generator(sector, bound):
    exact, weighted = (
        irc_sim.transition_matrix(f"moodys-{sector}", pd="basel", fold="CCC", root=root)
        for root in ("pd-exact", "weighted")
    )
    annual = np.linalg.matrix_power(exact.step.to_numpy(), 12)
    np.testing.assert_allclose(annual[:, -1], exact.annual["D"], rtol=1e-6)
    assert np.linalg.norm(annual - exact.annual) <= bound < weighted.errors["frobenius"]
    assert exact.generator is None


def test_pd_exact_keeps_chosen_zeros():
    options = {"pd": "basel", "fold": "CCC", "root": "pd-exact"}
    chosen, every = (
        irc_sim.transition_matrix("moodys-financial", keep_zero=cells, **options)
        for cells in (["A:B", "BBB:AA"], "annual")
    )
    assert chosen.step.loc["A", "B"] == chosen.step.loc["BBB", "AA"] == 0
    assert not every.step.to_numpy()[every.annual.to_numpy() == 0].any()
    assert max(one.pds["relative_error"].abs().max() for one in (chosen, every)) < 1e-6


def test_pd_exact_says_when_a_pd_of_zero_cannot_hold():
    assert any(
        "could not match every PD: AAA" in text
        for text in irc_sim.transition_matrix(books.CORPORATE, root="pd-exact").warnings
    )


def test_rescalings_and_kk_by_hand():
    annual, pds = labelled([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0, 0, 1]]), [0.24, np.nan]
    np.testing.assert_allclose(tpm.build(annual, pds).annual[0], [0.61, 0.15, 0.24])
    np.testing.assert_allclose(
        tpm.build(annual, pds, rescale="proportional").annual[:2], [[0.64, 0.12, 0.24], [0.1, 0.7, 0.2]]
    )
    np.testing.assert_allclose(tpm.build(annual, [0.01, 0.04], pd_method="kk").annual[1], [0.12, 0.84, 0.04])
    np.testing.assert_allclose(tpm.build(annual, [0.01, 0.04], pd_method="floor").annual, annual.values)
    np.testing.assert_allclose(tpm.build(annual, pds, fold="g1").annual, [[0.61, 0.39], [0, 1]])


def test_a_pd_that_would_make_the_diagonal_negative_is_refused():
    with pytest.raises(InputError, match="cell CCC to CCC negative"):
        irc_sim.transition_matrix("moodys-financial", pd=pd.DataFrame({"rating": ["CCC"], "pd": ["90%"]}))


@pytest.mark.parametrize(
    ("rows", "reason"),
    [([[0.5, 0.4, 0.1], [0.5, 0.4, 0.1]], "singular"), ([[0.2, 0.7, 0.1], [0.7, 0.2, 0.1]], "negative eigenvalue")],
)
def test_a_matrix_with_no_real_logarithm_is_refused_or_fitted_with_a_warning(rows, reason):
    annual = books.matrix(rows, ["A", "B", "D"])
    for root in ROOTS[:-1]:
        with pytest.raises(InputError, match=f"{reason}.*pd-exact"):
            irc_sim.transition_matrix(annual, root=root)
    fitted = irc_sim.transition_matrix(annual, root="pd-exact")
    assert fitted.step.to_numpy().min() >= 0
    assert any("best effort" in text and "%" in text for text in fitted.warnings)


def test_diagnostics_say_what_happened():
    qom = irc_sim.transition_matrix("moodys-financial", pd="basel", fold="CCC", root="qom")
    assert "undoes the PD floor: AAA 0.000" in qom.warnings[0]
    weighted = irc_sim.transition_matrix("moodys-financial", pd="basel", fold="CCC")
    text = " ".join(weighted.diagnostics)
    assert weighted.warnings == []
    assert "No exact generator exists" in text
    assert (
        "repaired: AAA to A, AA to BBB, AA to BB, AA to B, BBB to AAA, BB to AA, B to AAA, B to AA." in text
    )  # the paper's list
    assert "became positive, by up to 0.5152%" in text
    assert (
        "PDs do not rise as ratings fall: B 5.2000% then CCC 3.0300%"
        in irc_sim.transition_matrix("moodys-government", pd="basel").warnings[0]
    )


def test_all_methods_side_by_side():
    methods = irc_sim.transition_matrix("moodys-financial", pd="basel", fold="CCC", all_methods=True).methods.set_index(
        ["pd_method", "root"]
    )
    assert len(methods) == 25
    assert methods.loc[("floor", "weighted"), "frobenius"] == pytest.approx(0.006853, abs=5e-7)


@pytest.mark.parametrize(("root", "published"), [("diagonal", 0.002736), ("weighted", 0.002686)])
def test_israel_rosenthal_and_wei(real_data, root, published):
    result = irc_sim.transition_matrix(real_data / "matrices" / "JLT.csv", root=root)
    assert np.abs(linalg.expm(result.generator.to_numpy()) - result.annual.to_numpy()).sum() == pytest.approx(
        published, abs=5e-7
    )
