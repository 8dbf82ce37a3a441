import pytest

import commute as cm
from commute.parsing.sexes import read_sex

SPELLINGS = {
    "male": ["m", " M ", "Male", "MALES", "men", "Hommes", "männlich", "男", "男性", "♂"],
    "female": ["f", "F", "female", "Females", "women", "Woman", "Frauen", "女", "女性", "♀"],
    "unisex": ["u", "Unisex", "both", "Both sexes", "total", "all", "男女"],
    None: ["", "x", "1", 1, None, "male smoker", "male and female", "manager", "ms"],
}


@pytest.mark.parametrize("sex", SPELLINGS)
def test_a_sex_is_read_only_from_the_whole_of_a_text(sex):
    assert {text: read_sex(text) for text in SPELLINGS[sex]} == dict.fromkeys(SPELLINGS[sex], sex)


@pytest.mark.parametrize("text", SPELLINGS["female"])
def test_every_spelling_chooses_a_bundled_table(text):
    assert cm.load_table("cso2017", sex=text).name == "cso2017-female"
