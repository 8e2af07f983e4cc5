"""The names that desks use for instruments: those that are valued as another, and those that cannot be valued."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from irc_sim.io.cells.headers import words


class DeskName(NamedTuple):
    """Some names that stand for an instrument of the table."""

    spellings: str
    """As in `Instrument.spellings`."""
    instrument: str
    implies: Mapping[str, str] = MappingProxyType({})
    """What the name says of other columns. It fills their blanks."""
    warning: str = ""
    """What valuing it as that instrument leaves out."""
    single_name: bool = False
    """Whether its issuer must not be an index of ``--constituents``."""
    settled_by: str = ""
    """The column that spares a row the warning, if the row fills it."""


_AS_A_BULLET = "the debt is valued as a bullet. Write linear or annuity in an amortisation column"
DESK_NAMES = (
    DeskName(
        "tbill tbills tnote tbond commercialpaper cp ecp certificateofdeposit certificatesofdeposit cd ncd"
        " zerocouponbond eurobond",
        "bond",
    ),
    DeskName(
        "at1 at1bond at1note at1coco additionaltier1 coco cocos cocobond contingentconvertible"
        " contingentconvertiblebond",
        "bond",
        implies={"seniority": "AT1", "maturity": "perpetual"},
        warning=(
            "an AT1 or CoCo is valued as a bond, which leaves out a write-down before default. Its recovery may well"
            " be 0: give that in a recovery column"
        ),
    ),
    DeskName(
        "cln creditlinkednote",
        "bond",
        warning=(
            "a credit-linked note is valued as a bond of its reference entity, which must be its issuer here. If a"
            " third party issued the note, add a bond of that party for the same amount"
        ),
        single_name=True,
    ),
    DeskName(
        "etf etfs exchangetradedfund",
        "equity",
        warning="an ETF is taken to hold shares. Write equity ETF to confirm that, or bond ETF with the bonds' terms",
    ),
    DeskName("equityetf stocketf", "equity"),
    DeskName(
        "adr adrs gdr gdrs depositaryreceipt depositoryreceipt americandepositaryreceipt globaldepositaryreceipt",
        "equity",
    ),
    DeskName(
        "amortisingbond amortizingbond amortisingnote amortizingnote sinkingfundbond sinkablebond",
        "bond",
        warning=_AS_A_BULLET,
        settled_by="amortisation",
    ),
    DeskName("amortisingloan amortizingloan", "loan", warning=_AS_A_BULLET, settled_by="amortisation"),
    DeskName("bondetf fixedincomeetf", "bond"),
    DeskName(
        "trs totalreturnswap",
        "bond future",
        warning="a total return swap is taken to be on a bond. Write bond TRS to confirm that, or equity TRS",
    ),
    DeskName("creditindex creditdefaultswapindex indexcreditdefaultswap", "cds"),
    DeskName("cfd cfds equitycfd contractfordifference", "equity future", implies={"maturity": "perpetual"}),
    DeskName("equitycall equitycalloption stockcall", "equity option", implies={"option_type": "call"}),
    DeskName("equityput equityputoption stockput", "equity option", implies={"option_type": "put"}),
)

_OWN_PNL = "Give this row's P&L in pnl_ columns"
_BY_PATH = "Leave it out of the book, and give its P&L on each path with --path-pnl"
_REFUSALS = {
    r"auto ?call\w*|phoenix|worst of|best of|rainbow": (
        f"its payoff cannot be valued here. {_BY_PATH}, or if it is on one name, in pnl_ columns"
    ),
    r"(basket|index|portfolio) (cln|credit linked)|(cln|credit linked( note)?) (on )?(an? )?(basket|index|portfolio)"
    r"|\w+ to default|ftd|ntd": f"its loss depends on several names together, which cannot be valued here. {_BY_PATH}",
    r"^tranches?$": "does not say what it is a tranche of. Use securitisation or index tranche",
    r"barrier|(digital|binary) (option|call|put)|asian|lookback|cliquet|knock ?(in|out)|variance|quanto|bermudan": (
        f"only plain calls and puts can be valued. {_OWN_PNL}"
    ),
    r"mandatory|exchangeable|reverse convertible": (
        f"its loss follows a share, which a convertible's method does not allow for. {_OWN_PNL}"
    ),
    r"(loan|frn|floater) (trs|total return swap)|(trs|total return swap) on (an? )?(loan|frn|floater)s?": (
        "a swap on floating-rate debt cannot be valued. Write loan, with the loan's terms, if the swap runs for a year"
        " or more. Otherwise give its P&L in pnl_ columns, and its end as its maturity"
    ),
    r"revolver|revolving|rcf|undrawn": (
        "a commitment can be drawn before a default. Enter as a loan the amount that would be drawn by then"
    ),
    r"^((index|listed|otc) )?((call|put)( option)?|options?|swaption|warrants?)$": (
        "does not say what the option is on. Use equity option, bond option or cds option"
    ),
    r"^((index|listed|otc) )?(futures?|forwards?|swaps?)$": (
        "does not say what the contract is on. Use equity future, bond future or cds. One on rates, currencies or"
        " commodities has no issuer, so remove it"
    ),
}


def refusal(text: str) -> str:
    """Why a known product is refused, with the remedy. It is blank for any other cell."""
    name = " ".join(words(text))
    return next((remedy for pattern, remedy in _REFUSALS.items() if re.search(rf"\b(?:{pattern})\b", name)), "")
