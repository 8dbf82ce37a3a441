"""What the text of a cell means, in many languages: an age, a year, a quantity or a unit."""

from __future__ import annotations

import re
import unicodedata
from enum import Enum, IntEnum
from functools import lru_cache

from commute.parsing.words import Words, fold

# --- Ages ---

OLDEST = 150


class AgeSpan(IntEnum):
    """How many years of age a row covers."""

    SINGLE = 0
    GROUP = 1
    OPEN = 2  # this age and all above it
    UP_TO = 3  # this age and all below it


AGE_WORDS = Words(
    "age, ages, aged, agegr*, alter, alters*, *lebensalter, eintrittsalter, vollendetes, edad*, "
    "edat, idade*, età, leeftijd*, lft, ålder*, alder*, aldur, ikä, vanus, vecums, amžius, wiek*, "
    "věk*, kor, életkor, korév, vârst*, starost, dob, yaş*, umur, usia, tuổi, ηλικία, возраст*, "
    "вік, възраст, старост, גיל, العمر, السن, سن, อายุ, 年齢, 年龄, 年齡, 연령, 각세, 나이"
)
PARTS_OF_A_YEAR = Words(
    "day*, week*, month*, jour*, semaine*, mois, tag*, woche*, monat*, día*, mes, meses, 日, 週, 月"
)
_BELOW = Words(
    "under, less than, below, lt, unter, moins d*, menos de, menor* de, meno di, onder, "
    "jonger dan, poniżej, alle, до, моложе, 未満, 미만, 未滿"
)
_ABOVE = Words(
    "over, older, more, above, up, plus, ge, open, älter, mehr, über, más, mais, più, oltre, "
    "ouder, meer, äldre, eldre, derover, yli, więcej, více, viac, старше, более, 以上, 이상"
)
_AGE = re.compile(
    r"(?P<before>[^\d]{0,16}?)(?P<first>\d{1,3})(?:[.,]0+)?"
    r"(?:(?: ?[^\W\d]{0,6} ?(?:-|~|/|t|to|a|bis)(?: ?unter| under)? ?<? ?y?|, ?)(?P<last>\d{1,3}))?"
    r"(?P<after>(?:[ +&.<>'\])-]|[^\W\d]){0,26})"
)
_BEFORE = re.compile(r"[ <>=≤≥+\[(]*(?:[xy]|de|d'|od|от|from|满|만|om)?[ <>=:'’]*")
_FOOTNOTE = re.compile(r"[*†¹²³]+\)?$|(?<=\S) ?[(\[]\w[)\]]$|(?<=[^\W\d]|\+) ?\d\)$")
_BIRTH = Words("birth, at birth, newborn*, naissance, geburt, neugeborene, nacimiento")
_ONE = Words("one, un, une, um, einem, uno")


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[int, AgeSpan] | None:
    """The age that a label starts at (or, for "under 20", ends at), and its span.

    >>> [parse_age(text)[0] for text in ("0-1", "65 Jahre", "110+", "under 1", "Y_GE85")]
    [0, 65, 110, 0, 85]
    """
    if text.endswith(("..", ". .", "…")):  # the dots that lead the eye along a printed row
        text = text.rstrip(". …")
    if len(text) > 40 or re.search(r"[1-9]\d{3}", text):
        return None
    label = fold(_FOOTNOTE.sub("", text).replace("_", " "))
    if _BIRTH.is_all_of(label):
        return 0, AgeSpan.SINGLE
    if label in _BELOW:
        label = _ONE.pattern.sub("1", label)
    parts = _AGE.fullmatch(label)
    if not parts or label in PARTS_OF_A_YEAR or not _is_lead_in(parts["before"]):
        return None
    first, before, after = int(parts["first"]), parts["before"], parts["after"]
    if first > OLDEST or len(after.split()) > 4 or (after.startswith((")", ". ")) and not before):
        return None
    if parts["last"]:
        years = int(parts["last"]) - first
        if years < 0 or ("," in label and not before):
            return None
        return first, AgeSpan.GROUP if years > 1 else AgeSpan.SINGLE
    return _with_span(first, f"{before} {after}")


def _is_lead_in(before: str) -> bool:
    for words in (AGE_WORDS, _BELOW, _ABOVE):
        before = words.pattern.sub("", before)
    return _BEFORE.fullmatch(before) is not None


def _with_span(age: int, words: str) -> tuple[int, AgeSpan] | None:
    if "≤" in words or "<=" in words or re.search("(and|or|&) (under|less|below|younger)", words):
        return age, AgeSpan.UP_TO if age else AgeSpan.SINGLE
    if "<" in words or words in _BELOW:
        return (age - 1, AgeSpan.UP_TO if age > 1 else AgeSpan.SINGLE) if age else None
    if words.strip() == ">":
        return age + 1, AgeSpan.OPEN
    if re.search(r"[+≥>]|-\s*[wω]?$", words) or words in _ABOVE:
        return age, AgeSpan.OPEN
    return age, AgeSpan.SINGLE


# --- Years and periods ---

YEAR_WORDS = Words(
    "year, years, yr, period*, time, ref date, jahr, *jahr, zeit, année, annee*, año, ano, anno, "
    "jaar, år, vuosi, rok, év, yıl, год, рік, cohort*, generation*, 年次, 年份, 연도, 시점"
)
BIRTH_YEAR_WORDS = Words(
    "birth year*, year* of birth, birth cohort*, born in, yob, geburtsjahr*, jahrgang*, "
    "année* de naissance, año* de nacimiento, ano* de nascimento, ann* di nascita, geboortejaar*, "
    "födelseår, fødselsår, syntymävuosi, rok* urodzenia, rok* narození, год* рождения, "
    "生年, 출생연도"
)
CALENDAR_WORDS = Words("calendar*, kalender*, calendrier, calendaire*, année civile")
COHORT_WORDS = Words("cohort, cohorts, cohorte*, coorte, kohorte*, generation, generations")

FIRST_YEAR, LAST_YEAR = 1600, 2300
_PERIOD = re.compile(
    r"(?<![\d.,/])(\d{4})(?: ?(?:[-/~: ]|to|a|bis) ?((?:[12]\d)?\d\d))?(?![\d/]|[.,-]\d)"
)


@lru_cache(maxsize=4096)
def year_in(label: str) -> str | None:
    """The one year or period that a label names, in one spelling.

    >>> year_in("Table 2022/24"), year_in("q2020"), year_in("from 1990 until 2020")
    ('2022-2024', '2020', None)
    """
    if date := re.fullmatch(r"(\d{4})-(?:01-01|12-31)", label):
        return date[1]
    periods = _PERIOD.findall(fold(label))
    found = {_spelt(*period) for period in periods if FIRST_YEAR <= int(period[0]) <= LAST_YEAR}
    return found.pop() if len(found) == 1 else None


def _spelt(first: str, last: str) -> str:
    if len(last) == 2:
        last = str(int(first) + (int(last) - int(first)) % 100)
    return f"{first}-{last}" if last and 0 < int(last) - int(first) <= 50 else first


def is_just_a_year(label: str) -> bool:
    """Whether a label is a year or a period, with at most a word or two beside it."""
    return year_in(label) is not None and len(re.findall(r"[^\W\d]+", label)) <= 2


# --- Quantities and their units ---


class Quantity(Enum):
    """Each value is the quantity's name in a message."""

    Q = "probabilities of death (q)"
    P = "probabilities of survival (p)"
    SURVIVORS = "survivors (l)"
    DEATHS = "numbers of deaths (d)"
    CENTRAL_RATE = "central death rates (m)"
    FORCE = "forces of mortality (μ)"
    YEARS_LIVED = "years lived (L)"
    YEARS_AHEAD = "years still to be lived (T)"
    EXPECTATION = "expectations of life (e)"
    COMMUTATION = "commutation columns or present values"
    POPULATION = "numbers of people or exposures"
    IMPROVEMENT = "an improvement scale"
    DECREMENT = "rates of a cause other than death"
    PRICES = "premiums, reserves or annuity values"
    OTHER = "other figures"
    # "Mortality rate" is q to an actuary, and m to a demographer.
    RATE = "mortality rates"


_DERIVED = Words(
    "margin, marge, error, erreur, std, variance, varianz, deviation, confidence, confiance, "
    "lower limit, upper limit, lower bound, upper bound, ci, ic, log, ln, logit, "
    "cumul*, kumul*, percentile, difference, ratio, coordinate"
)
_IMPROVEMENT = Words(
    "improvement*, projection scale, scale aa, scale bb, scale g, scale mp, trend*, amélioration*, "
    "mejora*, melhoria*, *verbesserung*, reduction factor*, aax, aay"
)
_DEATH = (
    "death*, dying, die, mortal*, décès, décéder, muerte, morir, fallec*, morte*, morrer, óbito*"
)
_CHANCE = ("prob*", "risk", "risque", "riesgo", "chance")
_DEATH_WORDS = Words(_DEATH)
_OTHER_CAUSES = Words(
    "lapse*, withdrawal*, surrender*, termination*, turnover, incidence, inception*, storno*, "
    "retirement rate*, disability rate*, disablement, morbidity, fertility, rachat*, rotatividade, "
    "invalidisierung*, entrada em invalidez"
)
_PRICES = Words(
    "premium*, prämie*, prêmio*, reserve*, cash value*, annuity factor*, annuity value*, barwert*"
)
# The first that fits decides.
_BY_WORDS = {
    Quantity.EXPECTATION: Words(
        "expectation*, expectanc*, lifexp, life exp, *erwartung, espérance*, esperanza*, "
        "esperança*, expectativa*, speranza, *verwachting, *livslängd, *levetid, *levealder, "
        "*odote, trwani*, naděje, élettartam, продолжительность, 余命, 餘命, 寿命, 기대여명"
    ),
    Quantity.YEARS_AHEAD: Words("total ... lived, totpy*, lived above, noch zu durchleb*, beyond"),
    Quantity.YEARS_LIVED: Words(
        "person years, years lived, pylived, stationary, durchlebte*, verlebte*, années vécues, "
        "stationnaire, estacion*, años vividos, anos vividos, anni vissuti, stacjonarna, "
        "человеко*, живущих, 定常, 정지인구"
    ),
    Quantity.FORCE: Words("force of, hazard*, intensit*, taux instantané, fuerza, 死力"),
    Quantity.CENTRAL_RATE: Words(
        "central ... rate*, central death*, central mort*, taux centra*, tasa* central*, "
        "taxa* centra*, death rate*, sterberate*, sterbeziffer*, tasa* específica*, "
        "коэффициент* смертности, 中央死亡率"
    ),
    Quantity.P: Words(
        "prob* ... surviv*, surviv* prob*, prob* ... survie, prob* ... superviv*, probsurv, "
        "prob* ... sobreviv*, prob* ... sopravviv*, survival rate*, überlebenswahrsch*, "
        "overlevingskans*, prawdopodobieństwo przeżycia, вероятность дожи*, 生存率, 生存概率, "
        "생존확률"
    ),
    Quantity.Q: Words(
        ", ".join(f"{chance} ... {death}" for chance in _CHANCE for death in _DEATH.split(", "))
        + ", death* prob*, mortality prob*, probdeath, quotient*, quociente*, sterbew*, "
        "sterftekans*, sterftequot*, overlijdenskans*, dödsrisk*, dødssann*, dødssand*, "
        "dødshyppig*, kuolemanvaara*, dánarlíkur, prawdopodobieństwo zgonu, pravděpodobnost úmrt*, "
        "halálozási valószínűség, probabilit* de deces, ölüm olasılığı, πιθανότητα θανάτου, "
        "вероятность ... смерти, вероятность умереть, 사망확률, 死亡概率, 死亡機率"
    ),
    Quantity.SURVIVORS: Words(
        "survivor*, surviving, alive, number of lives, lives, number living, survivant*, vivants, "
        "überlebende*, lebende, superviv*, sobreviv*, sopravviv*, overlevende*, levenden, "
        "kvarlevande, elossa, dożywając*, dožívající*, továbbélő*, доживших, доживающих, "
        "生存数, 生存數, 生存人数, 생존자"
    ),
    Quantity.RATE: Words(
        "mortality rate*, mort rate*, rate* of mortality, taux de mortalité, taux de décès, "
        "sterblichkeit, "
        "tasa* de mortalidad, taxa* de mortalidade, tass* di mortalità, 死亡率, 사망률"
    ),
    Quantity.DEATHS: Words(
        "deaths, dying, numberdying, gestorbene, sterbefälle, nombre de décès, defunciones, "
        "óbitos, decessi, overledenen, döda, zmarł*, умерших, умирающих, 死亡数, 死亡數, 사망자"
    ),
    Quantity.POPULATION: Words("exposure*, exposed, exposición, population size, einwohner"),
}
_BY_SYMBOL = {
    **dict.fromkeys("qQ", Quantity.Q),
    **dict.fromkeys("pP", Quantity.P),
    **dict.fromkeys("lI", Quantity.SURVIVORS),  # the capital i is a common slip for l
    **dict.fromkeys("DNSCMRAav", Quantity.COMMUTATION),
    **dict.fromkeys(("μ", "mu"), Quantity.FORCE),
    **dict.fromkeys(("e", "E", "eo"), Quantity.EXPECTATION),
    "s": Quantity.OTHER,
    "d": Quantity.DEATHS,
    "m": Quantity.CENTRAL_RATE,
    "L": Quantity.YEARS_LIVED,
    "T": Quantity.YEARS_AHEAD,
}
_WORD_IN_CAPITALS = "[A-KM-PR-Z][XY][A-Z]|L[XY][A-Z]{2}"  # EXPERIENCE is not E(x)
_LETTER = rf"(?<![A-Za-z])(?!{_WORD_IN_CAPITALS})n?_?(mu|eo|[qQpPlIdmLTeEDNSCMRAasvμ])"
_SYMBOLS = (
    re.compile(_LETTER + r"[`'′’*^°]*(?:\(\w{1,12}\))?(?:_?| ?_?[({\[]+ ?)[xXyY](?![a-z]{2})"),
    re.compile(r"^(A)2x$"),
    re.compile(r"^(?:1000 ?)?" + _LETTER + " [xXyY]$"),
    re.compile(r"(?<![^\W\d_])n?(mu|μ|q|^l|^p|^Q$|^L$|^e$|^d$)(?![^\W\d_]|['’]\w)"),
)
_COMPLEMENT = re.compile(r"\(?1 ?[-–−] ?([qp])(?:_?\(?[xy]|\b)")
# Chances over several years, products of symbols, and standard errors such as m.e.(qx).
_NOT_ONE_YEAR = re.compile(
    r"\b[ms]\.?e\.? ?\(|(?<![A-Za-z])[tk]_?\|?[pq]_?\(?[x\d]|\|_?q|[qpl]_?[xy] ?[*/] ?[a-z]"
)


@lru_cache(maxsize=4096)
def quantity_named(label: str) -> Quantity | None:
    """The quantity that a label names, by its symbol or in words.

    >>> [quantity_named(text).name for text in ("q(x)", "Lx", "Sterbewahrscheinlichkeit")]
    ['Q', 'YEARS_LIVED', 'Q']
    """
    if label in _DERIVED or _NOT_ONE_YEAR.search(label):
        return Quantity.OTHER
    symbol = symbol_in(label)
    if symbol is None and label in _IMPROVEMENT:
        return Quantity.IMPROVEMENT
    if label in _OTHER_CAUSES and label not in _DEATH_WORDS:
        return Quantity.DECREMENT
    if symbol is None and label in _PRICES and label not in _DEATH_WORDS:
        return Quantity.PRICES
    return symbol or next((kind for kind, words in _BY_WORDS.items() if label in words), None)


def symbol_in(label: str) -> Quantity | None:
    """The quantity whose symbol a label holds. Case matters: l is not L, and d is not D."""
    letters = unicodedata.normalize("NFKD", label[:300])
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if complement := _COMPLEMENT.match(plain):
        return Quantity.P if complement[1] == "q" else Quantity.Q
    found = next((match for symbol in _SYMBOLS if (match := symbol.search(plain))), None)
    return _BY_SYMBOL[found[1]] if found else None


def speaks_of_improvement(text: str) -> bool:
    return text in _IMPROVEMENT or (text in _SCALE and text not in _SCALE_OF_AN_AXIS)


_SCALE, _SCALE_OF_AN_AXIS = Words("scale"), Words("scale type, scale value")
_PER = "(?:per|pour|por|pro|je|par|na|на|op|in|en|x|×|\\*|/|‰)"
_POWER = r"(10{0,2}(?:[ .,']?000){1,2}|100)(?![.,]?\d)"
_UNITS_IN_FIGURES = (
    re.compile(rf"(?<![a-pr-wyz]){_PER} ?(?:cada )?{_POWER}"),
    re.compile(rf"(?<![\d.,]){_POWER} ?[*x×·.]? ?\(?n?q"),
)
_UNITS_IN_WORDS = {
    1_000_000: Words("per million, par million, pro million, por millón"),
    100_000: Words("per hundred thousand, pour cent mille, por cien mil, por cem mil, 10万, 十万"),
    10_000: Words("bp, bps, basis point*, per ten thousand, pour dix mille, ‱"),
    1_000: Words(
        "per mille, per mil, per mill, promil*, pro mille, por mil, pour mille, per thousand, "
        "al millar, промилле, 千分"
    ),
    100: Words("per cent, percentage, prozent, pour cent, por ciento, por cento, procent*"),
}


@lru_cache(maxsize=4096)
def unit_named(label: str) -> int | None:
    """The number of lives that a label says its rates are for.

    >>> [unit_named(text) for text in ("1000 qx", "q (%)", "pour 100 000", "qx at 4%")]
    [1000, 100, 100000, None]
    """
    text = fold(label)
    if "‰" in text or "o/oo" in text or "0/00" in text or "%o" in text:
        return 1_000
    if found := next((match for unit in _UNITS_IN_FIGURES if (match := unit.search(text))), None):
        return int(re.sub(r"\D", "", found[1]))
    if power := re.search(r"(?<!\d)10(?:\^[-−]?([2-6])|⁻?([²³⁴⁵⁶]))|[x×] ?10[-−]([2-6])\b", label):
        return int(10 ** unicodedata.digit(power[1] or power[2] or power[3]))
    # "4%" and "2.3 percent" are rates of interest or loadings, not units.
    text = re.sub(r"(?<![\d.,])\d{1,3}(?:[.,]\d+)? ?(%|per ?cent|prozent)", "", text)
    named = (unit for unit, words in _UNITS_IN_WORDS.items() if text in words)
    return next(named, 100 if "%" in text else None)


_CONTINUED = Words("cont*, conclu*, suite, fin, fortsetzung, schluss, noch, segue, vervolg, dok")


def name_two_tables(first: str, second: str) -> bool:
    """Whether two titles are short names with nothing in common, as "Active" and "Retired" are."""
    words = [set(fold(title).split()) for title in (first, second)]
    are_names = all(re.fullmatch(r"[^\W\d](?:[^\W\d]|[ -]){1,30}", t) for t in (first, second))
    return are_names and not words[0] & words[1] and second not in _CONTINUED
