import numpy as np
import pytest

import irc_sim
from irc_sim.simulation import contributions
from tests import books


@pytest.fixture(
    scope="module",
    params=[
        {},
        {"sampling": "plain"},
        {"random_recovery": True, "copula": "t", "dof": 5},
        {"charge": "drc", "mode": "direct-jump"},
    ],
)
def result(request):
    return irc_sim.run(books.bonds(liquidity_horizon=np.arange(100) % 12 + 1), paths=40_000, **request.param)


@pytest.mark.parametrize("by", ["position", "issuer", "sector", "rating", "desk", "maturity"])
def test_contributions_add_up(result, by):
    table = result.contributions(by)
    for name, total in (("irc", result.irc), ("expected_shortfall", result.expected_shortfall)):
        assert table[name].sum() == pytest.approx(total)
        np.testing.assert_allclose(table[f"{name}_default"] + table[f"{name}_migration"], table[name], atol=1e-6)


def test_shortfall_contributions_are_each_positions_own_mean_loss_in_the_tail(result, request):
    """The sums are scaled to the total, so this checks them against positions run alone on the same draws.

    With no copies and no thinning the two are the same sum. Otherwise they agree within the errors.
    """
    run = result._run
    book = books.bonds(liquidity_horizon=np.arange(100) % 12 + 1)
    table = result.contributions("position")
    request.getfixturevalue("own_draws")
    own = contributions.contributions(run, {"position": (np.arange(100), 100)}, 2)["position"]
    weights = np.ones(result.paths) if run.weights is None else run.weights
    beyond, at = weights * (run.losses > result.irc), weights * (run.losses == result.irc)
    share = (beyond + at * (result.paths / 1000 - beyond.sum()) / at.sum()) / (result.paths / 1000)
    options = {name: getattr(result._options, name) for name in result._options.model_fields_set}
    for line in [*table.index[:3], *table.index[-2:]]:
        alone = irc_sim.run(book.iloc[[line - 2]], sampler=result.sampler, **options)._run.losses
        assert own["expected_shortfall"][line - 2] == pytest.approx(alone @ share)
        error = np.hypot(table["expected_shortfall_se"][line], own["expected_shortfall_se"][line - 2])
        assert abs(table["expected_shortfall"][line] - alone @ share) <= books.Z * error


@pytest.mark.parametrize("path", ["irc", "worst", 17])
def test_the_moves_of_a_path_sum_to_its_loss(result, path):
    loss = {"irc": result.irc, "worst": result._run.losses.max(), 17: result._run.losses[17]}[path]
    moves = result.explain(path)
    assert moves["loss"].sum() == pytest.approx(loss)
    assert moves["month"].between(1, 12).all()
    assert (moves["from"] != moves["to"]).all()


def test_unknown_column_and_path_are_refused(result):
    with pytest.raises(irc_sim.InputError, match="no column 'trader'"):
        result.contributions("trader")
    with pytest.raises(irc_sim.InputError, match="from 0 to 39999"):
        result.explain(40_000)
