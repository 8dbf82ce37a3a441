"""The words and codes that in-force files commonly have for products, modes, statuses and lives.

A code is listed only if it has one meaning. "S" may be single or semi-annual, and "D" dead or
deferred, so those are left for the user to map.
"""

from __future__ import annotations

import re
from functools import cache
from unicodedata import normalize

from commute.parsing.cell_columns import as_text
from commute.parsing.sexes import read_sex
from commute.parsing.spelling import plain
from commute.parsing.words import fold

_PRODUCTS = {
    "whole_life": "WL, WOL, whole life assurance, whole life insurance, whole of life assurance, "
    "ordinary life, straight life, vie entière, vida entera, vida inteira, vita intera",
    "term_life": "TA, LTA, TRM, level term, level term assurance, temporary assurance, term life "
    "insurance, Risiko, Risikoleben, Risikoversicherung, Risikolebensversicherung, temporaire "
    "décès, vida temporal, temporanea caso morte, overlijdensrisico",
    "endowment": "EA, END, ENDW, ENDT, ENDO, ENDOW, endowment insurance, gemischte Versicherung, "
    "Kapitalleben, Kapitallebensversicherung, mixte, mixto, dotal mixto, mista, gemengde "
    "verzekering",
    "pure_endowment": "PE, pure endow, pure endw, Erlebensfall, Erlebensfallversicherung, capital "
    "différé, capital diferido, dotal puro, capitale differito",
    "annuity": "ANN, ANNU, SPIA, immediate annuity, immediate life annuity, annuity in payment, "
    "payout annuity, Leibrente, Sofortrente, rente viagère, renta vitalicia, rendita vitalizia",
    "pension": "pensioner, pension in payment, retiree",
}
_MODES = {
    "1": "A, Y, ANN, YLY, year, per annum, jährlich, annuel, annuelle, anual, annuale, jaarlijks, "
    "årlig, roczna",
    "2": "H, HY, HLY, SA, semi, half year, half annual, six monthly, halbjährlich, semestriel, "
    "semestrielle, semestral, semestrale, halfjaarlijks",
    "4": "Q, QTR, QLY, QTLY, QTRLY, quarter, vierteljährlich, trimestriel, trimestrielle, "
    "trimestral, trimestrale, kwartaal, kwartalna",
    "12": "M, MTH, MLY, MTHLY, month, monatlich, mensuel, mensuelle, mensual, mensal, mensile, "
    "maandelijks, miesięczna",
    "26": "fortnightly",
    "52": "weekly",
}
_SINGLE = {
    "single": "single, SP, single premium, single pay, one off, einmalig, Einmalbeitrag, "
    "Einmalprämie, unique, prime unique, única, prima única, unico, koopsom, eenmalig"
}
_STATUSES = {
    "in_force": "IF, INF, active, live, alive, current, premium paying, paying, reinstated, in "
    "payment, deferred, pensioner, retired, aktiv, in Kraft, beitragspflichtig, laufend, actif, en "
    "cours, en vigueur, vigente, en vigor, em vigor, activo, activa, ativo, ativa, attivo, attiva, "
    "in vigore, actief, lopend, premiebetalend, aktywna",
    "paid_up": "PU, PUP, RPU, reduced paid up, fully paid, fully paid up, made paid up, "
    "beitragsfrei, prämienfrei, réduit, réduite, libéré, saldado, saldada, reducida, ridotta, "
    "premievrij",
    "ended": "lapse, lapsed, LAP, surrender, surrendered, SURR, death, dead, died, deceased, DTH, "
    "death claim, cancelled, canceled, terminated, expired, matured, maturity, not taken up, not "
    "taken, NTU, void, inactive, not in force, forfeited, exited, withdrawn, transferred out, "
    "Storno, storniert, gekündigt, Rückkauf, Tod, verstorben, abgelaufen, erloschen, beendet, "
    "résilié, résiliée, racheté, rachat, décès, décédé, échu, annulé, anulado, anulada, cancelado, "
    "cancelada, rescatado, rescatada, fallecido, caducada, vencida, resgatada, falecido, "
    "riscattata, deceduto, decaduta, annullata, scaduta, vervallen, afgekocht, overleden, "
    "geroyeerd, beëindigd",
}
_BY_FIELD = {
    "product": _PRODUCTS,
    "premium_frequency": _MODES | _SINGLE,
    "benefit_frequency": _MODES,
    "policy_status": _STATUSES,
}


@cache
def _meanings(field: str) -> dict[str, str]:
    return {
        plain(fold(code)): meaning
        for meaning, codes in _BY_FIELD.get(field, {}).items()
        for code in (meaning, *codes.split(","))
    }


def usual_meaning(field: str, cell: object) -> object:
    """The field's own word for a usual code; any other cell as it is.

    >>> usual_meaning("policy_status", "Décédé"), usual_meaning("premium_frequency", "Q")
    ('ended', '4')
    """
    if field in ("sex", "second_sex"):
        return read_sex(cell) or ("female" if plain(cell) == "w" else cell)
    text = as_text(cell)
    # Without its punctuation, 1.2 would pass for 12.
    is_code = text.strip().isdecimal() or any(letter.isalpha() for letter in text)
    return _meanings(field).get(plain(fold(text)), cell) if is_code else cell


def code_key(cell: object) -> str:
    """A user's code whatever its case and spacing. A spreadsheet drops the zeros of 007.

    >>> code_key(" Paid  Up"), code_key("007"), code_key("7.0")
    ('paid up', '7', '7')
    """
    text = " ".join(normalize("NFKC", as_text(cell)).replace("_", " ").casefold().split())
    # A column of whole numbers with a blank in it is often exported as 7.0.
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0{1,2})?", text[:50])
    return whole[1] if whole and len(text) < 50 else text
