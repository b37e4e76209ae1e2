import pytest

from exchange.errors import InvalidInput
from exchange.logs.pairs import LABEL_COLUMNS, pairs_text, read_pairs

EXPECTED = {"187": "united states", "5": "korea, republic of"}


def read(text):
    return read_pairs(text, "labels", LABEL_COLUMNS, "187,United States")


@pytest.mark.parametrize(
    "text",
    [
        "187,United States\n5,Korea, Republic of",
        "ID;Label\r\n187.0;United States\r\n\r\n5;Korea, Republic of\r\n",
        "187\tUnited States\t\n5\tKorea, Republic of\t\n",
        'label,note,id\nUnited States,,187\n"Korea, Republic of",x,5\n',
        pairs_text(EXPECTED),
    ],
)
def test_pairs_are_read_as_people_paste_and_save_them(text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize("text", ["1,a\n2", "1,a\n1,b", "label,id\nKorea, Republic of,5"])
def test_a_bad_line_is_named(text):
    with pytest.raises(InvalidInput, match="Line 2"):
        read(text)
