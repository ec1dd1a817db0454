"""A transient's name: its UTC date, and letters in the order in which that day's were found."""

from datetime import UTC, datetime
from string import ascii_uppercase

NAME_PATTERN = r"^(RT|SIM)[0-9]{6}[A-Z]{1,6}$"


def name_stem(moment: datetime, simulated: bool) -> str:
    """Such as RT221012. Simulated transients have their own series, and use up no real name."""
    return f"{'SIM' if simulated else 'RT'}{moment.astimezone(UTC):%y%m%d}"


def name_letters(number: int) -> str:
    """From 0: A to Z, then AA, AB and so on."""
    earlier, last = divmod(number, len(ascii_uppercase))
    return (name_letters(earlier - 1) if earlier else "") + ascii_uppercase[last]
