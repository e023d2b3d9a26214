"""How a cell's text spells a number, a sum of money, a date, or no value at all."""

import re

NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")
_MONEY = re.compile(
    r"(?:US|NZ|HK|[ACRS])?\$|[¢-¥\u20a0-\u20c0]"
    r"|(?<![A-Za-z])(?:USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|KRW|SGD|HKD)(?![A-Za-z])"
)
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?)\.?"
)
_DATE = re.compile(
    rf"\d\d?\.\d\d?\.(\d\d|\d{{4}})|\d{{4}}\.\d\d?\.\d\d?|\d{{1,4}}\.?[-/ ]?{_MONTH}", re.IGNORECASE
)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one
_QUANTITY = re.compile(rf"{NUMERIC.pattern}(\s\d{{3}}[\d.,]*)*\s?[^\d\s]{{0,6}}")  # maybe with a unit
_MISSING = {"na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_ERROR = re.compile(r"#(DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?", re.IGNORECASE)


def currency(text: str) -> str:
    return found[0] if (found := _MONEY.search(text)) else ""


def unadorned(text: str) -> str:
    """A number without its currency, and with an accountant's minus, (1.5) or 1.5-, put in front."""
    bare = _MONEY.sub("", text.replace("\u2212", "-"), count=1).strip()
    found = re.fullmatch(r"\(\s*(\d[\d.,' ]*%?)\s*\)|(\d[\d.,' ]*%?)-|-\s+(\d[\d.,' ]*)", bare)
    return f"-{found[found.lastindex or 0].strip()}" if found else bare or text


def is_date(text: str) -> bool:
    """Only the spellings that could be taken for a number, or for one with a unit."""
    return bool(_DATE.fullmatch(text))


def is_number(text: str) -> bool:
    return bool(NUMERIC.fullmatch(unadorned(text)))


def is_quantity(text: str) -> bool:
    return bool(_QUANTITY.fullmatch(unadorned(text))) and not is_date(text)


def is_missing(text: str) -> bool:
    return not text or text.lower() in _MISSING


def stands_for_number(text: str) -> bool:
    """NA and a spreadsheet's errors, which show a row of data as surely as a number does."""
    return bool(text) and (is_missing(text) or bool(_ERROR.fullmatch(text)))


def ungrouped(texts: list[str]) -> list[str]:
    """Without thousands separators, where some cell of the column shows beyond doubt which mark they are."""
    for mark, decimal in ((",", "."), (".", ","), (" ", ".,"), ("'", ".,")):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{decimal}]\d+)?")
        matches = {text: found for text in texts if mark in text and (found := grouped.fullmatch(text))}
        if any(mark in " '" or found[2] or text.count(mark) > 1 for text, found in matches.items()):
            texts = [text.replace(mark, "") if text in matches else text for text in texts]
    return texts
