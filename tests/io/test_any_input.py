"""Any input gives a finite result or a clear error."""

import contextlib
import json
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import irc_sim

EXAMPLES = int(os.environ.get("IRC_SIM_EXAMPLES", "25"))
SAMPLES = {
    "portfolio": (
        "issuer,rating,sector,instrument,notional,maturity,coupon,frequency,price,recovery,liquidity_horizon,correlation,region\na,A,x,bond,100,2031-01-15,5%,2,99,0.4,3,0.2,n\nb,B,y,cds,-50,4.5,1%,4,,0.3,12,0.3,s\nc,B,y,equity,5,,,,,,6,0.3,s"
    ),
    "supplied": "issuer,rating,pnl_A,pnl_B,pnl_D,loading_n,loading_s\na,A,0,-1,-9,0.3,0.2\nb,B,1,0,-5,0.1,0.6",
    "issuers": "name,rating,legal_group,industry\na,A,g,n\nb,B,g,s",
    "matrix": "from,A,B,D,NR\nA,88,8,1,3\nB,9,75,10,6",
    "pd": "rating,pd\nA,1.5%\nB,12%",
    "curves": "tenor,risk-free,A,B\n1,2,3,7\n10,3,4.5,8",
    "factors": "factor,n,s\nn,1,0.5\ns,0.5,1",
    "recovery_table": "seniority,mean,sd\nsenior,50%,20%\njunior,20%,10%",
    "fx": "currency,rate\nEUR,1\nUSD,0.9",
    "events": "issuer,date,rating\na,2000-01-01,A\na,2001-06-01,B\nb,2000-01-01,B\nb,2002-03-01,D\nc,2003-01-01,A",
    "counts": "year,rating,obligors,defaults\n2000,B,100,3\n2001,B,90,9\n2002,B,80,1",
    "rates": "year,A,B\n2000,0.1,3\n2001,0.3,9\n2002,0,1.5",
    "yearly": "year,from,A,B,D\n2000,A,90,9,1\n2000,B,5,85,10\n2001,A,92,8,0\n2001,B,4,90,6",
}
AWKWARD = [
    "",
    " ",
    "0",
    "1",
    "-1",
    "100",
    "0.999999",
    "1e-300",
    "1e17",
    "1e308",
    "1e999",
    "nan",
    "inf",
    "-",
    "NA",
    "D",
    "NR",
    "A",
    "B",
    "CCC",
    "1,5",
    '"',
    "%",
    "100%",
    "(1)",
    "²",
    "٣",
    "0Y",
    "2026-04-01",
    "31/02/2030",
    "9999-12-31",
    "Total",
    "\n",
    "\x00",
    "=1+1",
    "rating",
    "year",
    "a",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 6),
        st.integers(0, 13),
        st.sampled_from(["set", "set", "set", "column", "drop", "drop row", "repeat row"]),
        st.sampled_from(AWKWARD) | st.text(max_size=5),
    ),
    min_size=1,
    max_size=3,
)


def edited(text, edits):
    rows = [line.split(",") for line in text.splitlines()]
    for row, column, action, value in edits:
        row, column = row % len(rows), column % len(rows[0])
        if action == "set":
            rows[row][column] = value
        elif action == "column":
            rows[1:] = [[*one[:column], value, *one[column + 1 :]] for one in rows[1:]]
        elif action == "drop" and len(rows[0]) > 1:
            rows = [one[:column] + one[column + 1 :] for one in rows]
        elif action == "repeat row" or len(rows) == 1:
            rows.append(list(rows[row]))
        else:
            del rows[row]
    return "\n".join(map(",".join, rows)).encode(errors="replace")


def use(kind, files):
    if kind == "events":
        return irc_sim.estimate(files[kind])
    if kind in ("counts", "rates", "yearly"):
        return irc_sim.backtest(files[kind], window=3)
    options = {name: files[name] for name in ("issuers", "matrix", "pd", "curves", "factors", "recovery_table", "fx")}
    result = irc_sim.run(
        files["supplied" if kind == "supplied" else "portfolio"],
        as_of="2026-03-31",
        currency="EUR",
        random_recovery=kind == "recovery_table",
        paths=300,
        threads=1,
        **options,
    )
    assert None not in [result.to_dict()[key] for key in ("irc", "expected_shortfall", "expected_loss")]
    return result


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for kind, text in SAMPLES.items():
        (folder / kind).write_text(text)
    return {kind: folder / kind for kind in SAMPLES} | {"changed": folder / "changed"}


def survives(kind, files, data):
    files["changed"].write_bytes(data)
    with contextlib.suppress(irc_sim.InputError):
        result = use(kind, {**files, kind: files["changed"]})
        json.dumps(result.to_dict(), allow_nan=False)
        assert "nan" not in result.summary().split() or b"nan" in data.lower()


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_samples_are_valid(files, kind):
    assert use(kind, files).summary()


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=EXAMPLES)
@given(edits=EDITS)
def test_damaged_tables(files, kind, edits):
    survives(kind, files, edited(SAMPLES[kind], edits))


@settings(max_examples=2 * EXAMPLES)
@given(
    st.sampled_from(list(SAMPLES)), st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe"]), st.binary(max_size=60)
)
def test_arbitrary_bytes(files, kind, start, data):
    survives(kind, files, start + data)
