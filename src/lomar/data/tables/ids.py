"""Ids that a tool has turned into floats, decimals or timestamps are still the same ids. Other text stays as it is."""

import logging
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import Labels, as_strings, text_of
from lomar.data.tables.sheet import Source

WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))(?:\.0+|,0|,00|,0{4,})")  # 1,000 may be a thousand
SCIENTIFIC = re.compile(r"[1-9](?:\.\d+[eE]\+?|[eE]\+)\d\d?")
MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(?:\.0+)?( ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?")
DECOMPOSED = r"[\pM\x{1100}-\x{11ff}]"  # accents and Korean letters apart, as macOS stores them
ANY = f"^(?:{'|'.join(pattern.pattern for pattern in (WHOLE, SCIENTIFIC, MOMENT))})$|{DECOMPOSED}"
EXACT_FLOATS = {pa.float32(): 2**24, pa.float64(): 2**53}

log = logging.getLogger(__name__)


def id_of(value: Any) -> str:
    """11, 11.0 and '11.00' are all '11', and a midnight is its date; but '007' is not '7'."""
    if isinstance(value, np.generic):
        value = (value.astype("datetime64[us]") if isinstance(value, np.datetime64) else value).item()
    text = value if isinstance(value, str) else text_of(value)
    if match := WHOLE.fullmatch(text):
        return match[1]
    if SCIENTIFIC.fullmatch(text) and Decimal(text) < 2**53 and Decimal(text) % 1 == 0:
        return str(int(Decimal(text)))
    if match := MOMENT.fullmatch(text):
        clock = match[2] + (match[3] or ":00")
        return match[1] if clock == "00:00:00" else f"{match[1]} {clock}{match[4] or ''}"
    return unicodedata.normalize("NFC", text)


def read_ids(path: Source, role: str, labels: Labels) -> Labels:
    """Only a column's different values are looked at, and only if some hold a mark that a tool may have added."""
    kind = labels.values.type
    if pa.types.is_integer(kind) or not len(labels.values):
        return labels
    if kind in EXACT_FLOATS and (pc.max(labels.values).as_py() or 0) > EXACT_FLOATS[kind]:
        log.warning("%s: the %s ids are floats too large to keep every digit, so two may have become one.", path, role)
    texts = as_strings(labels.values)
    characters = texts.buffers()[2].to_pybytes()
    if characters.isascii() and not any(mark in characters for mark in b".,:+"):
        return Labels(labels.codes, texts)
    odd = pc.match_substring_regex(texts, ANY)
    respelled = pa.array(map(id_of, texts.filter(odd).to_pylist()), pa.string())
    ids = Labels.of(pa.chunked_array([pc.replace_with_mask(texts, odd, respelled)]))
    if len(ids.values) == len(texts):
        return Labels(labels.codes, ids.values)
    again = int((ids.codes != np.arange(len(texts))).argmax())
    pair = texts[ids.codes[again]].as_py(), texts[again].as_py()
    log.warning("%s: ids such as %r and %r are read as the same %s.", path, *pair, role)
    return Labels(np.append(ids.codes, np.int32(-1))[labels.codes], ids.values)
