"""What a header says that its column holds, and in which unit."""

from __future__ import annotations

import re
import unicodedata
from enum import Enum
from functools import lru_cache

from commute.parsing.words import Words, fold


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
_LETTER = r"(?<![A-Za-z])n?_?(mu|eo|[qQpPlIdmLTeEDNSCMRAasvμ])"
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
