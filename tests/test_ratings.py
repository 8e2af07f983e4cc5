import pytest

from irc_sim.ratings import DEFAULT, LETTERS, NOTCHES, Scale, is_withdrawn, notch

SPELLINGS = {
    "AAA": "Aaa|aaa|Aaau|AAAsf|AAA (sf)",
    "AA+": "Aa1|Aa1u|AA (high)|AAH|AA+u|AA1",
    "A+": "(P)A1|A1|A+ *+|A (high)|A+/Stable|A+ (Negative)",
    "A-": "A3|A−|A–|A (low)|A- *-|A-/*-",
    "BBB+": "BBB (high)|Baa1|BBB(high)|BBB+ RWN|bbb+",
    "BBB": "Baa2 *-|Baa|BBB *|BBB/Watch Neg|BBBpi|BBB(EXP)",
    "BB-": "Ba3|BB (low)",
    "CCC": "Caa2|CCC/C|Caa-C",
    "CC": "Ca|Ca-C",
}


@pytest.mark.parametrize(
    ("meaning", "text"), [(meaning, text) for meaning, texts in SPELLINGS.items() for text in texts.split("|")]
)
def test_spellings(meaning, text):
    assert notch(text) == NOTCHES.index(meaning)


def test_defaults_withdrawals_and_nonsense():
    assert {notch(text) for text in ("D", "SD", "RD", "Default", "DDD", "Ca/LD")} == {DEFAULT}
    assert all(map(is_withdrawn, ("WR", "NR", "wd", "Not Rated")))
    assert {notch(text) for text in ("", "AAAA", "BBB++", "Baa4", "AAA+", "A-1", "P-1", "F1", "50", "Bond", "WR")} == {
        None
    }


def test_ratings_map_onto_a_coarser_or_a_finer_scale():
    letters, notched = Scale([*LETTERS, "D"]), Scale(["Baa1", "Baa2", "Baa3", "Caa1", "Caa3", "Ca-C", "Default"])
    assert [letters.find(text) for text in ("Baa3", "BB+", "CC", "C", "RD")] == [3, 4, 6, 6, 7]
    assert [notched.find(text) for text in ("BBB", "BBB-", "CCC", "C", "A")] == [1, 2, 4, 5, None]
    assert Scale(["BB", "B", "D"]).find("CCC") is None
    assert Scale(["B", "C", "D"]).find("Caa1") == 1
    assert letters.matches(Scale(["Aaa", "Aa", "A", "Baa", "Ba", "B", "CCC/C", "Default"]))
    assert not letters.matches(notched)
