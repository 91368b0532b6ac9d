"""A table's column of prices."""

import re
import unicodedata

from wdn_epanet.study.tables import Table

COST_WORDS = {"cost", "costs", "price", "prices", "unitcost", "unitprice"}
COST_WORDS |= {"precio", "precios", "coste", "costo", "pvp", "prix", "cout", "preco", "custo", "preis", "kosten"}


_CURRENCY_WORD = re.compile(r"[A-Z]{3}|(?i:kr|zł|kč|ft|fr|sfr|rs|r|lei|лв|руб|грн|元|円|원|euros?|dollars?)\.?")  # noqa: RUF001


_SCALES = {
    "k",
    "thousand",
    "thousands",
    "000",
    "1000",
    "1,000",
    "1.000",
    "miles",
    "milliers",
    "mil",
    "tsd",
    "million",
    "millions",
    "cents",
    "pence",
}


def _is_currency(text: str) -> bool:
    has_sign = any(unicodedata.category(character) == "Sc" for character in text)
    return bool(re.fullmatch(r"[A-Z]{0,3} ?\W", text) if has_sign else _CURRENCY_WORD.fullmatch(text))


class PriceColumn:
    """Checks prices as they are read. A ValueError carries a cause and a remedy."""

    def __init__(self) -> None:
        self._currencies: set[str] = set()

    def read(self, number: float, currency: str) -> float:
        if number < 0:
            raise ValueError(f"The price {number:g} is negative", "Give a cost of zero or more")
        if currency and not _is_currency(currency):
            raise ValueError(f"'{currency}' beside the price is not a currency", "Write the price as a plain number")
        self._currencies.update([currency] if currency else [])
        return number

    def refuse_mixed(self, table: Table) -> None:
        if len(self._currencies) > 1:
            table.fault(None, None, f"Prices are in {' and '.join(sorted(self._currencies))}", "Use one currency")


def refuse_scaled(heading_words: list[str]) -> None:
    if _SCALES.intersection(heading_words):
        raise ValueError("The prices are scaled", "Give them in whole units of the currency")
