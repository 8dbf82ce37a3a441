"""The encoding of text, from its first bytes."""

from __future__ import annotations

import codecs

from commute.errors import InputError, TableError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# A code page does not name itself, so each is known by words that such files hold. Digits are
# the same in all of them: a wrong choice can spoil a label, but not a number.
_TELLTALES = {
    "cp1252": "männ âge décès años año ålder år kvinnor mænd età óbito tábua espérance überleb",
    "cp1250": "věk muži ženy mężczy płeć életkor férfi nők vârst bărba moški ženske muškar",
    "cp1251": "возраст мужчин женщин смерт вік чолові жінки възраст мъже старост",
    "cp1253": "ηλικία ηλικια άνδρες άρρενες γυναίκες θήλεις",
    "cp1254": "yaş kadın ölüm",
    "cp1257": "amžius vīrieši",
    "cp932": "年齢 死亡率 生存数 生命表",
    "cp949": "연령 사망 생존 남자 각세 나이",
    "gb18030": "年龄 死亡率 死亡概率 生命表",
    "cp950": "年齡 死亡機率 死亡率 生命表",
    "cp1255": "גיל זכרים נקבות",
    "cp1256": "العمر ذكور",
    "cp874": "อายุ",
    "cp850": "männlich männer überleb décès años",
    "mac_roman": "männlich männer überleb décès años",
}


def detect_encoding(sample: bytes) -> str:
    """The Python codec for a file that starts with `sample`; it drops any byte-order mark.

    >>> detect_encoding("Возраст;qx".encode("cp1251"))
    'cp1251'
    """
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even, odd = sample[:4096:2].count(0), sample[1:4096:2].count(0)
    if max(even, odd) > max(len(sample[:4096]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decoded(sample, "utf-8") is not None:
        return "utf-8"
    return _code_page(sample)


def _decoded(sample: bytes, encoding: str) -> str | None:
    try:
        # A sample may end in the middle of a character.
        return codecs.getincrementaldecoder(encoding)().decode(sample, final=False)
    except UnicodeError:
        return None


def _code_page(sample: bytes) -> str:
    foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:65536]
    found = {
        encoding: sum(word in text.lower() for word in words.split())
        for encoding, words in _TELLTALES.items()
        if (text := _decoded(foreign, encoding)) is not None
    }
    best = max(found, key=found.__getitem__)
    return best if found[best] or best == "cp1252" else "latin-1"


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """The text of a whole file, in the encoding given or else the one detected."""
    chosen = encoding or detect_encoding(data)
    try:
        return data.decode(chosen).lstrip("\ufeff")
    except (LookupError, TypeError):
        raise InputError(
            f'encoding must name a text encoding, such as "cp1250", but it is {encoding!r}.'
        ) from None
    except UnicodeError as error:
        raise TableError(
            f"{file} is not {chosen} text throughout ({error}). If it is not damaged, name its "
            'encoding, as in encoding="cp1250".'
        ) from None
