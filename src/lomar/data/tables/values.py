"""Numbers as people write them. What could mean two things is refused."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import Labels, as_strings, is_number
from lomar.data.tables.sheet import Sheet, fail

EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal mark or a thousands mark?
SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group}' \xa0\u202f\u2019]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_CODES = (
    "USD EUR GBP JPY CNY RMB INR CHF CAD AUD NZD HKD SGD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY ILS AED SAR "
    "EGP ZAR NGN KES BRL MXN ARS CLP COP PEN KRW TWD THB VND IDR MYR PHP PKR BDT"
)
_CURRENCY = rf"[A-Z]{{0,2}}[$¢£¤¥\u20a0-\u20c0฿￥￡元円]|{_CODES.replace(' ', '|')}|(?:kr|Fr|Rs)\.?|zł|Kč|Ft|Rp|lei"
MONEY = re.compile(rf"(\(?)([+-]?)\s*(?:({_CURRENCY})\s*(\(?)(.*?\d\.?)\)?|(.*?\d)\s*({_CURRENCY})\)?)")
ONE_CURRENCY = "convert all amounts to one currency"
SPAN = re.compile(r"PT(-?\d+(?:\.\d+)?)S")  # as a typed span of time is written
ENDLESS = ("inf", "+inf", ".inf", "infinity", "+infinity", "\u221e")
NO_VALUE = ("NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "<NA>", "null", "NULL", "Null", "None", "\\N")
YES = ("true", "t", "yes", "y", "1", "1.0", "1,0")
NO = ("false", "f", "no", "n", "0", "0.0", "0,0")


def without_marks(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """With null for each of the marks by which programs say that there is no value."""
    if pa.types.is_floating(cells.type):
        marked = pc.is_nan(cells)
    elif cells.type == pa.string():
        marked = pc.is_in(cells, pa.array(NO_VALUE))
    else:
        return cells
    return pc.if_else(marked, None, cells) if pc.any(marked).as_py() else cells


def looks_like_a_number(text: str) -> bool:
    return any(spelling.fullmatch(text) for spelling in SPELLINGS.values())


def truth_of(text: str) -> bool | None:
    """None if the text says neither yes nor no."""
    word = text.strip().lower()
    return word in YES if word in YES + NO else None


def read_truths(sheet: Sheet, what: str, cells: pa.ChunkedArray, lines: np.ndarray) -> np.ndarray:
    """1 or 0, from cells that are not empty."""
    labels = Labels.of(cells)
    texts = labels.texts()
    for text, row in zip(texts, labels.first_rows(), strict=True):
        if truth_of(text) is None:
            fail(sheet.path, lines[row], f"the {what} is {text!r}: expected true or false, yes or no, or 1 or 0")
    return np.array([truth_of(text) for text in texts], float)[labels.codes]


def in_seconds(text: str, decimal: str | None = None) -> str:
    """Where a number is wanted, such as a cost, a typed span of time counts in seconds. Other text stays."""
    return match[1].replace(".", decimal or ".") if (match := SPAN.fullmatch(text)) else text


def without_currency(text: str) -> tuple[str, str | None]:
    """The number, and its currency if it has one. Accountants put a negative amount in brackets."""
    text = text.replace("\u2212", "-")
    if not (match := MONEY.fullmatch(text)) or bool(match[1] or match[4]) != text.endswith(")"):
        return text, None
    return ("-" if match[1] or match[4] else match[2]) + (match[5] or match[6]), match[3] or match[7]


def _in_one_currency(sheet: Sheet, what: str, texts: list[str], lines: list[int]) -> list[str]:
    amounts = []
    for text, line in zip(texts, lines, strict=True):
        amount, currency = without_currency(text)
        if currency and looks_like_a_number(amount):
            sheet.currency = sheet.currency or currency
            if currency != sheet.currency:
                fail(sheet.path, line, f"the {what} {text!r} is not in {sheet.currency}, as others are; {ONE_CURRENCY}")
            text = amount
        amounts.append(text)
    return amounts


def read_numbers(
    sheet: Sheet, what: str, cells: pa.ChunkedArray, lines: np.ndarray, decimal: str | None, signed: bool = False
) -> np.ndarray:
    """Finite numbers, of at least 0 unless `signed`, from cells that are not empty."""
    numbers = plain_numbers(sheet, cells, decimal)
    if numbers is None:
        labels = Labels.of(cells)
        first_lines = lines[labels.first_rows()].tolist()
        texts = [in_seconds(text, decimal) for text in labels.texts()]
        texts = _in_one_currency(sheet, what, texts, first_lines)
        texts = respelled(sheet, what, texts, first_lines, "." if pa.types.is_decimal(cells.type) else decimal)
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))[labels.codes]
    faults = (np.isnan, "not a number"), (np.isinf, "infinite"), (lambda x: x < 0, "negative")
    for wrong, cause in faults[: 2 if signed else 3]:
        if (found := wrong(numbers)).any():
            first = int(found.argmax())
            fail(sheet.path, lines[first], f"the {what} {as_strings(cells.slice(first, 1))[0].as_py()!r} is {cause}")
    return numbers


def plain_numbers(sheet: Sheet, cells: pa.Array | pa.ChunkedArray, decimal: str | None) -> np.ndarray | None:
    """The cells as float64, if they are numbers already or are spelled as programs spell them."""
    if not is_number(cells):
        if cells.type != pa.string() or decimal == ",":
            return None
        if sheet.delimiter == ";" and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
    try:
        cells = as_strings(cells) if cells.type == pa.float32() else cells
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def respelled(sheet: Sheet, what: str, texts: list[str], lines: Sequence[int], decimal: str | None) -> list[str]:
    """The numbers as Python spells them, with one decimal mark settled for all."""
    texts = [text.strip().replace("\u2212", "-") for text in texts]
    marked = (text for text in texts if "." in text or "," in text)
    fits = ([mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(text)] for text in marked)
    proven = decimal or next((marks[0] for marks in fits if len(marks) == 1), None)
    mark = proven or ("," if sheet.delimiter == ";" else ".")
    group = "." if mark == "," else ","
    grouping_proven = decimal or any(group in text and mark in text for text in texts)
    spelling = SPELLINGS[mark]
    tidy = str.maketrans(mark, ".", f"{group}' \xa0\u202f\u2019")
    for text, line in zip(texts, lines, strict=True):
        if not spelling.fullmatch(text):
            if SPELLINGS[group].fullmatch(text):
                fail(
                    sheet.path,
                    line,
                    f"the {what} {text!r} does not have {mark!r} as its decimal mark, as others do",
                )
            cause = "infinite" if text.lower().lstrip("+-") in ("inf", "infinity") else "not a number"
            fail(sheet.path, line, f"the {what} {text!r} is {cause}")
        if group in text and not grouping_proven and EITHER_WAY.fullmatch(text):
            fail(sheet.path, line, f"the {what} {text!r} is ambiguous; set `decimal` to '.' or ','")
    return [text.translate(tidy) for text in texts]
