"""A model change on each side of each threshold of materiality.

The thresholds are 10% either way for the IRC (Regulation 529/2014, article 7a), and -15% and +20%
for the DRC (Regulation 2025/1311, article 2).
"""

import pandas as pd
import pytest

import irc_sim
from tests import books

OLD_LGD = 0.5
OPTIONS = {"matrix": books.default_only(0.05), "correlation": 0.2, "sampling": "plain", "paths": 2000, "threads": 1}


def par_bonds(lgd):
    """They cannot migrate, so either charge is proportional to their loss given default."""
    issuers = [f"Issuer {number}" for number in range(10)]
    return pd.DataFrame({"issuer": issuers, "rating": "B", "notional": 1e6, "maturity": 5, "recovery": 1 - lgd})


def stored_run(folder, portfolio, charge):
    irc_sim.run(portfolio, charge=charge, **OPTIONS).write(folder)
    return folder


@pytest.mark.parametrize(
    ("charge", "model_change", "is_material"),
    [
        ("irc", -0.101, True),
        ("irc", -0.099, False),
        ("irc", +0.099, False),
        ("irc", +0.101, True),
        ("drc", -0.151, True),
        ("drc", -0.149, False),
        ("drc", +0.199, False),
        ("drc", +0.201, True),
    ],
)
def test_a_change_of_recoveries_is_material_only_beyond_a_threshold(tmp_path, charge, model_change, is_material):
    old = stored_run(tmp_path / "old", par_bonds(OLD_LGD), charge)
    new = stored_run(tmp_path / "new", par_bonds(OLD_LGD * (1 + model_change)), charge)
    attribution = irc_sim.attribute(old, new, threads=1)
    assert attribution.new_irc / attribution.old_irc - 1 == pytest.approx(model_change)
    assert attribution.to_dict()["model"]["share"] == pytest.approx(model_change)
    assert attribution.material == is_material
    assert ("not material" not in attribution.summary()) == is_material
