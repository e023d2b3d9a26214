"""Turning the bytes of a user's file into text."""

from charset_normalizer import from_bytes

# Of the encodings that fit, the one of lowest rank is taken. The library's own choice is unreliable for a short file
# of numbers: it reads the UTF-8 of "€2" as Windows-1252. Each has a fixed byte order, so that text can be added.
RANKS = {"utf_8": 0, "cp1252": 1, "latin_1": 2, "utf_16_le": 3, "utf_16_be": 3, "utf_32_le": 3}
# In the library's measure of garbled text, a table of numbers scores up to 1, and UTF-16 read byte by byte over 3.
MOST_CHAOS = 2.0


def decode(raw: bytes, origin: object) -> tuple[str, str]:
    """The text and its encoding. `text.encode(encoding)` gives `raw` again, so a byte-order mark stays in the text.

    Args:
        raw: The content of a file.
        origin: What an error calls the file.
    """
    matches = from_bytes(raw, cp_isolation=list(RANKS), threshold=MOST_CHAOS, preemptive_behaviour=False)
    if not matches:
        raise ValueError(f"{origin} is not a text file, or is damaged. Save it as text, in UTF-8.")
    encoding = min((match.encoding for match in matches), key=RANKS.__getitem__)
    return raw.decode(encoding), encoding
