from hypothesis import given
from hypothesis import strategies as st

from exchange.engine.targeting.statements import Statement
from exchange.logs.options import LogOptions
from exchange.logs.vocabulary import Vocabulary
from exchange.market.serving.impressions import ImpressionReader

VOCABULARY = Vocabulary(LogOptions(rename="region:state", map_values="state:mich=mi", set_columns="tags"))
columns = st.sampled_from(["state", "Region", "tags", "tags:a", "CustomTargeting", "user_id", "geo"])
words = st.sampled_from(["MI", "mich", "a|b", "state=oh;k=v", "null", "", "true", 349, 349.0, None, True])


@given(st.dictionaries(columns, words | st.lists(words, max_size=2) | st.dictionaries(columns, words, max_size=1)))
def test_a_live_impression_is_read_as_its_log_row_is(attributes):
    assert ImpressionReader(VOCABULARY).statement(attributes) == Statement.of(VOCABULARY.profile(attributes))


def test_a_targeted_value_holds_word_for_word_unless_its_column_is_renamed():
    reader = ImpressionReader(VOCABULARY, {("tags", "a"), ("region", "mi")})
    assert reader.statement({"Tags": "A", "region": "mi"}).named_values == {
        "tags": ("a",),
        "tags:a": ("true",),
        "state": ("mi",),
    }
