"""The words of every table: headers, instruments and seniorities. Ratings are in `irc_sim.ratings`."""

import re

from irc_sim.io.cells.headers import words
from irc_sim.io.inputs.desk_names import DESK_NAMES, DeskName
from irc_sim.portfolio.holdings import Rank
from irc_sim.portfolio.instruments import BESIDE_OWN_PNL, INSTRUMENTS, UNKNOWN

ISSUER = (
    "issuername obligor obligorname referenceentity refentity referencename referenceobligor underlying issuerid"
    " obligorid entity entityname company companyname borrower borrowername name counterparty"
)
RATING = (
    "creditrating issuerrating compositerating internalrating grade rtg ratinggrade internalgrade longtermrating"
    " ltrating issuercreditrating ratingclass ratingcategory letterrating ratings"
)
SECTOR = "issuersector"
CURRENCY = "ccy crncy curr cur"
SENIORITY = "paymentrank rank tier debtseniority senioritytier"
JTD = "jumptodefault grossjtd"
RECOVERY = "recoveryrate rr"
PD = "baselpd probabilityofdefault defaultprobability probabilitydefault 1ypd pd1y oneyearpd pd1yr irbpd"
YEAR = "cohort cohortyear calendaryear"
COUNT = (
    "observations obligors issuers firms companies names count counts n cohortsize noutstanding outstanding number no"
    " num nobs obs size issuercount"
)
"""Of issuers."""

_AGENCY_NAMES = {
    "rating_sp": ("sp", "standardpoors", "standardandpoors", "sandp"),
    "rating_moodys": ("moodys", "moody", "mdy"),
    "rating_fitch": ("fitch",),
    "rating_dbrs": ("dbrs",),
}
_QUALIFIERS = (
    "",
    "rating",
    "lt",
    "ltrating",
    "longterm",
    "longtermrating",
    "issuerrating",
    "ltissuerrating",
    "creditrating",
    "rtg",
)
AGENCIES = {
    column: " ".join(
        spelling
        for name in names
        for spelling in (*(name + word for word in _QUALIFIERS), f"rtg{name}", f"rating{name}")
    )
    for column, names in _AGENCY_NAMES.items()
}


def joined(text: object) -> str:
    """A cell's letters and digits, in lower case."""
    return "".join(words(text))


def agency_in(text: object) -> str | None:
    """The rating column of the agency that a header or a cell names."""
    own = words(text)
    runs = {"".join(own[start : start + length]) for start in range(len(own)) for length in (1, 2, 3, 4)}
    return next((column for column, names in _AGENCY_NAMES.items() if runs & set(names)), None)


def is_short_term(text: object) -> bool:
    """Whether a header or a cell says that a rating is on a short-term scale."""
    return bool({"st", "shortterm"} & set(words(text))) or "shortterm" in joined(text)


def counts_issuers(header: object) -> bool:
    """Whether a header is one like ``observations``, ``n_outstanding`` or ``Number of issuers``."""
    own = set(words(header)) - {"of", "total", "rated", "at", "start"}
    return joined(header) in COUNT.split() or (bool(own) and own <= set(COUNT.split())) or header == "#"


LOCAL_SECTORS = {"local", "localgovernment", "localgovernments", "municipal", "municipality", "municipalities"}
LOCAL_SECTORS |= {"localgovernmentsandmunicipalities", "localgovernmentsmunicipalities"}
LOCAL_SECTORS |= {"localauthority", "regionalgovernment"}
BUCKET_PLACES = {
    **dict.fromkeys(("corporate", "corporates", "corp"), 0),
    **dict.fromkeys(("sovereign", "sovereigns", "government", "centralgovernment"), 1),
    **dict.fromkeys((*LOCAL_SECTORS, "localgov", "localgovpse", "localgovernmentpse"), 2),
}
"""The spellings of the standardised charge's buckets, and the place of each among them."""
ANSWERS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
QUALITY_STEPS = {
    f"{prefix}{step}": rating
    for step, rating in enumerate(("AA", "A", "BBB", "BB", "B", "CCC"), start=1)
    for prefix in ("cqs", "cqs ", "cqs_", "cqs-", "credit quality step ")
}
"""The EU's credit quality steps. The first holds AAA and AA, and takes the worse."""
NEAR_CASH = {"moneymarket", "moneymarketfund", "cashequivalent", "cashequivalents", "cashandequivalents"}
NEAR_CASH |= {"cashandcashequivalents", "cashcollateral", "cashcollateralandmargins"}
"""A row that gives its own jump-to-default is no cash under these names."""
CASH = {"cash", "cashbalance", *NEAR_CASH}
_CONTRACTS = {"option", "call", "put", "warrant", "future", "forward", "swap"}
_ADJECTIVES = {
    *(
        "corporate",
        "corp",
        "government",
        "govt",
        "sovereign",
        "agency",
        "supranational",
        "municipal",
        "financial",
        "us",
    ),
    *("senior", "sr", "subordinated", "sub", "unsecured", "secured", "covered", "fixed", "rate", "income", "coupon"),
    *("medium", "term", "bullet", "plain", "vanilla", "callable", "perpetual", "high", "yield", "investment", "grade"),
    *("single", "name", "common", "ordinary", "listed", "cash"),
}


def _keys(text: str) -> tuple[str, str]:
    """A cell's letters and digits: all of them, and those that are left without its harmless adjectives."""
    return joined(text), "".join(word for word in words(text) if word not in _ADJECTIVES)


def desk_name(text: str) -> DeskName | None:
    """What a cell stands for, if it is a desk's name for an instrument."""
    return next((name for key in _keys(text) for name in DESK_NAMES if key in name.spellings.split()), None)


def instrument_kind(text: str) -> int:
    """The kind of instrument that a cell names, or `UNKNOWN`.

    Any word that is not known to be harmless, such as barrier or mandatory, makes it unknown.
    """
    kind = _kind_by_own_name(text)
    if kind != UNKNOWN:
        return kind
    if (name := desk_name(text)) is not None:
        return [instrument.name for instrument in INSTRUMENTS].index(name.instrument)
    nouns = _keys(text)[1]
    return next((kind for kind, instrument in enumerate(INSTRUMENTS) if nouns in instrument.spellings.split()), UNKNOWN)


def names_an_index(text: str) -> bool:
    """Whether an instrument's name says that its issuer is an index or a fund."""
    return bool(re.search("index|cdx|itraxx|fund", text.lower()))


def is_swap(text: str) -> bool:
    """Whether the name of a future or the like says that it is a swap."""
    return joined(text).endswith(("swap", "trs"))


def names_shares(text: str) -> bool:
    """Whether an instrument's name says beyond doubt that it is shares or a contract on them, even an exotic one."""
    name = desk_name(text)
    if name is not None and name.warning:
        return False
    kind = instrument_kind(text)
    if kind != UNKNOWN:
        return INSTRUMENTS[kind].equity
    own = {word.removesuffix("s") for word in words(text)}
    return bool(own & {"equity", "stock", "share"} and own & _CONTRACTS)


def kind_beside_own_pnl(text: str) -> int:
    """`instrument_kind` on a row that the user has valued, where most names are only labels."""
    kind = _kind_by_own_name(text)
    return kind if kind != UNKNOWN and INSTRUMENTS[kind] in BESIDE_OWN_PNL else UNKNOWN


def _kind_by_own_name(text: str) -> int:
    for kind, instrument in enumerate(INSTRUMENTS):
        if joined(text) in instrument.spellings.split():
            return kind
    nouns = set(words(text)) - _ADJECTIVES
    for kind, instrument in enumerate(INSTRUMENTS):
        naming = set(instrument.words.split())
        if nouns & naming and nouns <= naming | set(instrument.companions.split()):
            return kind
    return UNKNOWN


_ABBREVIATIONS = {
    "sr": "senior",
    "snr": "senior",
    "sen": "senior",
    "jr": "junior",
    "sub": "subordinated",
    "subord": "subordinated",
    "unsec": "unsecured",
    "sec": "secured",
}
_RANKS = {
    Rank.COVERED: "covered pfandbrief",
    Rank.SECURED: "seniorsecured secured secdom 1stlien firstlien",
    Rank.SENIOR: "seniorunsecured senior unsecured snrfor seniorpreferred",
    Rank.NON_PREFERRED: "seniorsubordinated snrlac seniornonpreferred nonpreferredsenior snp",
    Rank.SUBORDINATED: "subordinated nonsenior sublt2 tier2 t2 lt2 lowertier2",
    Rank.JUNIOR: "juniorsubordinated junior jrsubut2 preft1 ut2 uppertier2 tier1 t1 at1 additionaltier1",
    Rank.EQUITY: "equity common commonequity",
}
_RANK_OF = {name: rank for rank, spellings in _RANKS.items() for name in spellings.split()}


def seniority_key(text: str) -> str:
    """What two spellings of one seniority share."""
    own = (word for word in words(text) if not re.fullmatch("debt|bonds?|notes?", word))
    return "".join(_ABBREVIATIONS.get(word, word) for word in own) or joined(text)


def rank(text: str) -> Rank | None:
    """A seniority in an agency's words, as one of Markit's tiers, or as one of the FRTB's classes."""
    return _RANK_OF.get(seniority_key(text))
