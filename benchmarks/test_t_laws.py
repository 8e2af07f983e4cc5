"""The ECB's two t laws for the DRC against a model in plain NumPy, feature by feature, and their stated intervals."""

import numpy as np
import pandas as pd
import pytest

from irc_sim.simulation.engine import charge
from tests.commands.studies.test_t_laws import check_against_numpy, ecb_rows
from tests.t_laws import DOF, FACTORS, Case

pytestmark = pytest.mark.long

CASES = {
    "own PDs": Case(),
    "a matrix's PDs, mean recovery": Case(own_pds=False, random_recovery=False),
    "monthly steps": Case(steps=12, own_pds=False),
    "joined groups": Case(joined=True),
    "time by the return": Case(default_time="return"),
    "a t copula in the base": Case(base_dof=DOF),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize(("sampling", "paths"), [("auto", 200_000), ("plain", 1_000_000)])
def test_the_loss_has_the_law_of_a_plain_model(case, sampling, paths):
    check_against_numpy(case, sampling, paths, numpy_paths=500_000 if case.steps > 1 else 2_000_000)


def test_the_interval_covers_the_charge_of_a_concentrated_book_under_t_factors():
    """95% intervals miss more than 11 times in 100 with a chance of 0.4%."""
    book = pd.DataFrame({"issuer": list("abc"), "pd": [0.0008, 0.0006, 0.0003], "notional": [10, 12, 30]})
    inputs = {"portfolio": book.assign(maturity=5, correlation=0.3), "charge": "drc", "random_recovery": True}
    truth = ecb_rows([FACTORS], paths=4_000_000, seed=999, **inputs)[1][FACTORS].tail.quantile()
    runs = (ecb_rows([FACTORS], paths=10_000, seed=seed, **inputs)[1][FACTORS] for seed in range(100))
    covered = np.sum([low <= truth <= high for _, low, high in (charge(run.tail) for run in runs)])
    assert covered >= 89
