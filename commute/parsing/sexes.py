"""Sexes and smoking, as a user types them and as labels in a file name them, in many languages."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from commute.parsing.words import Words, fold

MALE, FEMALE, UNISEX = "male", "female", "unisex"

SEX_WORDS = Words(
    "sex, sexe, sexo, sesso, gender, género, geschlecht, geslacht, kön, kjønn, køn, sukupuoli, "
    "płeć, pohlaví, nem, cinsiyet, пол, стать, 性別, 性别, 성별"
)
_MALE = Words(
    "male, males, mle, mas, men, man, boys, masc*, maschi*, uomini, homme*, männlich*, männer*, "
    "mann, herren, hom, "
    "mannen, hombre*, varon*, homem, homens, homes, menn, mænd, miehet, mies, karlar, mehed, "
    "vīrieši, vyrai, mężcz*, muži, muž, muškarci, moški, férfi*, bărbați, erkek*, laki, pria, "
    "άνδρες, άρρενες, муж*, чолові*, мъже, זכרים, גברים, ذكور, ชาย, 男, 남자, 남성"
)
_FEMALE = Words(
    "female, females, fmle, fem, women*, woman, girls, femin*, femenin*, femmin*, donne, dones, "
    "damen, muj, "
    "femme*, weiblich*, frau, frauen*, vrouw*, mujer*, mulher*, kvinn*, kvinde*, naiset, nainen, "
    "konur, naised, sievietes, moterys, kobiet*, ženy, žena, žene, ženske, nők, femei, kadın*, "
    "perempuan, wanita, γυναίκες, θήλεις, жен*, жін*, נקבות, נשים, إناث, หญิง, 女, 여자, 여성"
)
_BOTH = Words(
    "unisex*, both sexes, btsx, ambos, ambos sexos, deux sexes, beide geschlechter, båda könen, "
    "ambos os sexos, ambo i sessi, entrambi i sessi, beide geslacht*, begge kjønn, begge køn, "
    "molemmat sukupuolet, obie płci, obě pohlaví, "
    "оба пола, 男女, 남녀"
)
_TOTAL = Words(
    "total*, both, all, persons, combined, ensemble, insgesamt, gesamt, zusammen, totaal, "
    "samen, yhteensä, ogółem, celkem, együtt, всего, 전체, 総数, 合計, 合计"
)
_SPELLINGS = (
    (Words("m, ♂, 男性"), MALE),
    (Words("f, ♀, 女性"), FEMALE),
    (Words("u"), UNISEX),
    (_MALE, MALE),
    (_FEMALE, FEMALE),
    (_BOTH, UNISEX),
    (_TOTAL, UNISEX),
)
_SMOKERS = "smoker, smokers, smoking, tobacco, fumeur, fumeuse, raucher*, fumador*, fumante, roker"
_NONSMOKERS = ", ".join(
    f"{negation} {word}"
    for negation in ("non", "no", "nicht", "não", "niet")
    for word in _SMOKERS.split(", ")
)
_SMOKING = (
    (Words(f"s, sm, y, yes, true, 1, {_SMOKERS}"), True),
    (Words(f"n, ns, nt, no, false, 0, {_NONSMOKERS}"), False),
)
_IBERIAN = Words("edad*, idade*, sexo")
_DUTCH = Words("leeftijd*, geslacht")
# The letters for males and for females, by language. In H and M, the M is mujer or mulher.
_PAIRS = ("hm", "mf", "hf", "mw", "mk", "mn", "mz", "мж")
_SYMBOL = r"(?<![a-z])(?:\d*[qlp]) ?\(?{}\)?(?![a-z])"


def read_sex(text: object) -> str | None:
    """The sex that the whole of a text names: "male", "female", "unisex", or else None.

    A text that says more, such as "male smoker", is None: the rest of it must not be lost.

    >>> read_sex(" F "), read_sex("Hommes"), read_sex("both"), read_sex("male smoker")
    ('female', 'male', 'unisex', None)
    """
    return next((sex for words, sex in _SPELLINGS if words.is_all_of(str(text))), None)


def read_smoker(text: object) -> bool | None:
    """Whether the whole of a text says smoker (True) or nonsmoker (False); or else None.

    >>> [read_smoker(text) for text in ("S", "yes", "Non-smoker", "NT", False, "ex-smoker")]
    [True, True, False, False, False, None]
    """
    return next((smokes for words, smokes in _SMOKING if words.is_all_of(str(text))), None)


@lru_cache(maxsize=4096)
def sex_by_word(label: str) -> str | None:
    """The sex that a label spells out. One that names both sexes names neither."""
    label = re.sub(r"(?i)^[ql]x(?=[a-z]{3})|(?<=[a-z]{3})[ql]x$", "", label)
    if label in _BOTH:
        return UNISEX
    male, female = label in _MALE or "♂" in label, label in _FEMALE or "♀" in label
    return None if male == female or _pairs_sexes(label) else MALE if male else FEMALE


def _pairs_sexes(label: str) -> bool:
    """Whether a sex is joined to the other, however that is shortened, as in "M & FEM"."""
    pairs = re.findall(r"([^\W\d]+)(?: ?[&+] ?| (?:and|und|et|en|y|e) )([^\W\d]+)", fold(label))
    return any(
        (one in _MALE and other[0] in "fwvkd" and len(other) < 5)
        or (one in _FEMALE and other[0] in "mh" and len(other) < 5)
        for pair in pairs
        for one, other in (pair, pair[::-1])
    )


def means_all(label: str) -> bool:
    """Whether a label means both sexes, if nothing else gives a sex."""
    names_both = (label in _MALE and label in _FEMALE) or _pairs_sexes(label)
    return label in _TOTAL or label in ("T", "U", "u") or names_both


def sexes_by_letter(labels: Iterable[str], context: str = "") -> dict[str, str]:
    """The labels that differ from another only in a letter that stands for the sex.

    `context` is text in the file's language, which decides the meaning of V and M, and of M alone.

    >>> sexes_by_letter(["H", "M"]), sexes_by_letter(["TGF05", "TGH05"])["TGF05"]
    ({'H': 'male', 'M': 'female'}, 'female')
    """
    short = [label for label in dict.fromkeys(labels) if len(label) <= 60]
    pairs = _PAIRS + (("vm",) if context in _IBERIAN else ("mv",) if context in _DUTCH else ())
    alike: dict[tuple[str, str, bool], dict[str, str]] = {}
    for label in short:
        for found in re.finditer(r"[MFH]|(?<![^\W\d_xq])[^\W\d_](?![^\W\d_])", label):
            before, after = label[: found.start()], label[found.end() :]
            alone = not (re.search(r"[^\W\d_xq]$", before) or after[:1].isalpha())
            alike.setdefault((before, after, alone), {})[fold(found[0])] = label
    sexes: dict[str, str] = {}
    for (_, _, alone), by_letter in alike.items():
        usable = [pair for pair in pairs if set(pair) <= set(by_letter) and (alone or "f" in pair)]
        if usable and not set("hmf") <= set(by_letter):
            male, female = list(usable[0])
            sexes |= {by_letter[male]: MALE, by_letter[female]: FEMALE}
    return _by_symbol(short) | _lone_letter(short, context) | sexes


def _lone_letter(labels: list[str], context: str) -> dict[str, str]:
    letters = [label for label in labels if len(label) == 1 and label in "MFHVN"]
    if letters == ["F"]:
        return {"F": FEMALE}
    return {"M": MALE} if letters == ["M"] and context not in _IBERIAN else {}


def _by_symbol(labels: list[str]) -> dict[str, str]:
    """On the continent x is a man's age and y a woman's: q_y is female, and beside it q_x male."""
    female = {label: FEMALE for label in labels if re.search(_SYMBOL.format("y"), fold(label))}
    male = {label: MALE for label in labels if re.search(_SYMBOL.format("x"), fold(label))}
    return male | female if female else {}


def sex_by_legend(header: str, code: str) -> str | None:
    """The sex of a code that its column's header explains.

    >>> sex_by_legend("Sex (1 = male, 2 = female)", "2")
    'female'
    """
    meaning = re.search(rf"(?<!\w){re.escape(code)} ?[-–=:] ?(\w+)", header)
    return sex_by_word(meaning[1]) if meaning else None
