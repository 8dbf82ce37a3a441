"""What a column that names no field may hold, by the words of its header and by its cells.

A guess is never acted on. It gives a warning, or a line of a draft book for the user to check.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from commute.parsing.cell_columns import Column, as_text, distinct, is_blank
from commute.parsing.sexes import SEX_WORDS, read_sex
from commute.parsing.usual_codes import usual_meaning
from commute.parsing.words import Words

_RECORD = Words(
    "id, ref, reference, name, surname, nom, nombre, naam, note, notes, comment*, remark*, "
    "bemerkung*, agent, broker, commission, address, postcode, zip, phone, email, credit, grace, "
    "tax, loan, place, occupation, method, policy no, policy number, pol no, member no, row, reason"
)
_SECOND = Words(
    "second, 2nd, 2, spouse*, sp, sps, partner*, joint, jl, dependant*, dependent*, dep, widow*, "
    "wife, husband, survivor*, reversion*, contingent, ehe*, witwe*, hinterblieb*, conjoint*, "
    "conyuge, conjuge, coniuge, viud*, nabestaand*"
)
_DATE = Words("date, dt, dat, *datum, fecha, data, dato, day, on")
_YEAR = Words("year, yr, *jahr, annee, ano, anno, *jaar, rok, ar, cohort, vintage")
_AGE = Words("age, *age at, *alter, edad, idade, eta, *leeftijd, wiek, *alder, vek, 年龄, 年齢")
_BIRTH = Words(
    "dob, yob, birth*, born, geburt*, geb, naissance, naiss, ne le, nee le, ne(e), nacimiento, "
    "nascimento, nascita, "
    "geboorte*, urodzenia, fodsel*, fodelse*, narozeni, 出生, 生年"
)
_START = Words(
    "issue*, iss, entry, start*, commence*, inception, effective, eff, doc, *beginn*, eintritt*, "
    "abschluss*, effet, souscription, emission, emision, emissao, efecto, inicio, decorrenza, "
    "ingang*, alta"
)
_MATURITY = Words(
    "maturity, mat, expiry, expiration, exp, end, *ablauf*, *ende, echeance, fin, vencim*, "
    "scadenza, eind*"
)
_EXIT = Words(
    "exit*, terminat*, lapse*, surrender*, cancel*, cessation, cease*, leaving, death, died, "
    "storno*, abgang*, tod*, sterbe*, sortie, deces, resiliation, baja, fallecimiento, overlijden*"
)
_PREMIUM = Words(
    "*prem*, *prm, ape, api, gwp, *contribution*, *beitrag*, *pramie*, prime, primes, prima, "
    "cotisation*, skladka, pojistne, 保费, 保険料"
)
_PENSION = Words("pension*, annuity, income, *rente, renta, renda, rendita, pensioen*, uitkering")
_OFTEN = Words(
    "*freq*, mode, *zahlweise, *zahlungsweise, fractionnement, periodi*, frecuencia, "
    "frazionamento, forma de pago, betaaltermijn"
)
_SPAN = Words("term, period, years, yrs, *dauer, *laufzeit, duree, plazo, prazo, durata, *duur")
_GROWTH = Words(
    "increas*, incr, esc, escal*, indexa*, indexi*, cola, lpi, *dynamik, *anpassung, revalori*"
)
_STATUS = Words(
    "*status*, stat, sts, statut, etat, estado, situacion, situacao, situation, stato, *zustand, "
    "toestand, stav, статус, 状态, 状態"
)
_IN_PAYMENT = Words(
    "pen, pensioner*, retired, retiree*, in payment, pension* in payment, wid, widow*, spouse*, "
    "dependant*, dependent*, rentner*"
)

# The first that fits is the guess. A header must have a word from each part.
_GUESSES: tuple[tuple[str, Sequence[Words]], ...] = (
    ("smoker", [Words("*smok*, smk*, tobacco, nicotine, *raucher*, fumeur, fuma*, tabac*, roker")]),
    # No field holds these, but they bear on what is owed.
    ("a rider", [Words("rider*, waiver, wop, adb, accident*, *zusatz*, critical illness")]),
    ("a reinsured share", [Words("reins*, reass*, ceded, retention, retained, ruckvers*")]),
    ("a further benefit", [Words("lump sum, gmp, tranche, bridging, flat extra")]),
    (
        "attached_bonus",
        [Words("*bonus*, dividend*, pua, paid up additions, *uberschuss*, *gewinn*, participa*")],
    ),
    (
        "spell",
        [Words("sick*, disab*, incapac*, claim"), Words("dur*, time, years, months, weeks, days")],
    ),
    ("spell", [Words("spell")]),
    ("married", [Words("married, marital, verheiratet, familienstand, marie, civil")]),
    ("second_sex", [_SECOND, SEX_WORDS]),
    ("second_birth_year", [_SECOND, _BIRTH, _YEAR]),
    ("second_birth_date", [_SECOND, _BIRTH]),
    ("age_gap", [_AGE, Words("gap, diff*")]),
    ("second_age", [_SECOND, _AGE]),
    ("spouse_share", [Words(_SECOND.listed.replace(" 2,", "") + ", reversib*")]),
    ("sex", [SEX_WORDS]),
    ("birth_year", [_BIRTH, Words(f"{_YEAR.listed}, yob")]),
    ("birth_date", [_BIRTH]),
    (
        "retirement_age",
        [Words("retire*, ret, nra, nrd, npa, rentenalter, rentenbeginn*, retraite, jubilacion")],
    ),
    ("retirement_age", [_PENSION, _AGE]),
    ("a change of age", [_AGE, Words("rated, rating, set back, adj*, load*, shift, *erhohung")]),
    ("attained_age", [_AGE, Words("att*, current, curr, now, val*, aktuell*, actuel, actual")]),
    ("age", [_AGE]),
    ("valuation_date", [Words("valuation date, val date, as at, as of, *stichtag, extract date")]),
    ("issue_year", [_START, _YEAR]),
    ("issue_date", [_START, _DATE]),
    ("maturity_date", [_MATURITY, Words(f"{_DATE.listed}, {_YEAR.listed}")]),
    ("exit_date", [_EXIT, Words(f"{_DATE.listed}, {_YEAR.listed}")]),
    ("exit_date", [Words("dod, doe")]),
    ("policy_status", [_STATUS]),
    (
        "policy_status",
        [Words("paid up, pup, lapsed, dead, deceased, surrendered, active, in force flag, alive")],
    ),
    (
        "duration",
        [Words("dur, duration*, elapsed, in force, anciennete, antiguedad, *verstrichen*")],
    ),
    ("benefit_frequency", [_PENSION, _OFTEN]),
    ("premium_frequency", [_OFTEN]),
    ("premium_term", [_PREMIUM, _SPAN]),
    ("premium", [_PREMIUM]),
    (
        "count",
        [
            Words(
                "*count, cnt, *anzahl*, stuck*, nb, nbr, effectif, cantidad, quantidade, aantal, "
                "antal, antall, liczba, pocet, qty, quantity, weight*, *policies, *pols, lives, "
                "members, contracts, contrats, polizas, polizze, scaling, 件数"
            )
        ],
    ),
    (
        "rating",
        [
            Words(
                "rating*, rated, loading*, multiplier, impair*, substd, uw, underwriting, risk "
                "class, *zuschlag*, ubersterb*, surprime, surmortalite, majoration, recargo, "
                "sobremortalidad, agravamento, opslag"
            )
        ],
    ),
    ("revaluation", [Words("reval*, anwartschaft*")]),
    ("increase", [_GROWTH]),
    ("interest", [Words("interest, *zins*, taux, interes, juros, tasso, rekenrente")]),
    ("guarantee", [Words("guarantee*, *garantie*, garantia")]),
    ("deferral", [Words("defer*, aufschub*, differe, diferimiento, uitstel*")]),
    ("term", [_SPAN]),
    ("issue_date", [Words("*beginn, inception, commencement, issued, doc, decorrenza, effet")]),
    ("maturity_date", [Words("maturity, expiry, *ablauf, echeance, vencim*, scadenza")]),
    ("payment", [_PENSION]),
    (
        "sum_assured",
        [
            Words(
                "sum, sa, si, face, assured, insured amount, cover, coverage, *summe, vs, capita*, "
                "kapita*, suma, somma, verzekerd*, 保额, 保険金額"
            )
        ],
    ),
    ("product", [Words("prod*, plan, tarif*, policy type, ramo, contract type")]),
)
# Words that end in "count", and times at which a premium was paid.
_NOT = {
    "count": Words("*account, *discount"),
    "premium": Words(f"{_DATE.listed}, due, received, outstanding, arrears, premier*, premises"),
    "retirement_age": Words("retention"),
}
_MOST_CODES = 50


@lru_cache
def guess_by_header(header: str) -> str | None:
    """A field's name, or a few words for something that has no field.

    >>> [guess_by_header(h) for h in ("ANNPREM", "Stückzahl", "Date de naissance du conjoint")]
    ['premium', 'count', 'second_birth_date']
    """
    if header in _RECORD:
        return None
    if header.strip() in ("n", "N"):
        return "count"
    for field, parts in _GUESSES:
        if all(header in part for part in parts):
            return None if field in _NOT and header in _NOT[field] else field
    return None


def is_in_payment(code: object) -> bool:
    """Whether a member's category or status says that the pension has started."""
    return isinstance(code, str) and _IN_PAYMENT.is_all_of(code)


def few_codes(column: Column) -> list[object]:
    """The distinct cells of a column of codes. Any other column gives none."""
    if len(distinct(column.iloc[: 20 * _MOST_CODES])[1]) > _MOST_CODES:
        return []
    cells = distinct(column)[1].tolist()
    return [cell for cell in cells if not is_blank(cell)] if len(cells) <= _MOST_CODES else []


def guess_by_cells(column: Column) -> str | None:
    """A field that whole words among the cells point to, whatever the header's language."""
    codes = [as_text(cell).strip() for cell in few_codes(column)]
    words = [code for code in codes if len(code) > 3 and not code[0].isdigit()]

    def meanings(field: str) -> set[object]:
        return {found for word in words if (found := usual_meaning(field, word)) is not word}

    if meanings("policy_status") & {"ended", "paid_up"}:
        return "policy_status"
    if meanings("premium_frequency") & {"2", "4", "12"}:
        return "premium_frequency"
    if any(guess_by_header(word) == "smoker" for word in words) or {*codes} == {"S", "NS"}:
        return "smoker"
    if {read_sex(code) for code in codes} == {"male", "female"}:
        return "sex"
    if len(set(codes) & {"EUR", "USD", "GBP", "CHF", "JPY", "CAD", "AUD", "SEK", "INR"}) > 1:
        return "several currencies"
    return "product" if meanings("product") else None
