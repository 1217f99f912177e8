"""What binary arithmetic leaves on a figure, told from digits that were meant."""

from decimal import MAX_PREC, Context, Decimal

from models.money import MAX_DECIMALS, MAX_WHOLE_DIGITS, plain
from worker.files.cells import SPREADSHEET_DIGITS, Unreadable

_DOUBLE_DIGITS = (16, 17)
_AS_SHOWN = Context(prec=SPREADSHEET_DIGITS)
_WIDE = Context(prec=MAX_PREC)
_SMALLEST = Decimal(1).scaleb(-MAX_DECIMALS)
_MIN_RUN = 5  # zeros or nines between a figure's last digit and its residue
_UNTYPED_DECIMALS = 13
_DRIFT = Decimal("1e-14")  # of a funded balance, after thousands of subtractions
_LAST_BIT = Decimal("1e-15")


def from_float(value: float) -> Decimal:
    """The figure that was typed or calculated in a number cell."""
    exact = Decimal(repr(value))
    if not exact.is_finite():
        raise Unreadable("is not a number")
    if _decimals(exact) <= MAX_DECIMALS:
        return _as_shown(exact) or plain(exact)
    shown = plain(_AS_SHOWN.plus(exact))
    if _decimals(shown) <= MAX_DECIMALS:
        return shown
    return shown if (short := _nearby(exact, _SMALLEST)) is None else short


def from_text(value: Decimal) -> Decimal:
    """The figure itself, unless it is a float that was printed in full."""
    if _decimals(value) <= MAX_DECIMALS:
        return value
    if len(value.as_tuple().digits) in _DOUBLE_DIGITS and (shown := _as_shown(value)):
        value = shown
    return value if (short := _nearby(value, _SMALLEST)) is None else short


def settled_balance(balance: Decimal, funded: Decimal) -> Decimal:
    """A balance is what subtractions left of `funded`, so its residue grows with that."""
    if 0 < balance - funded <= funded * _LAST_BIT and len(_digits(balance)) in _DOUBLE_DIGITS:
        return funded
    return balance if (short := _nearby(balance, funded * _DRIFT)) is None else short


def _as_shown(value: Decimal) -> Decimal | None:
    """Noise shows as a run of zeros or nines, which rounding removes. Other digits are real."""
    rounded = _AS_SHOWN.normalize(value)
    return plain(rounded) if len(rounded.as_tuple().digits) < SPREADSHEET_DIGITS - 1 else None


def _nearby(value: Decimal, within: Decimal) -> Decimal | None:
    """The short figure that an unstorable `value` misses by a hair, if a float wrote it."""
    decimals, digits = _decimals(_WIDE.normalize(value)), len(_digits(value))
    if decimals <= MAX_DECIMALS or value.adjusted() >= MAX_WHOLE_DIGITS:
        return None
    as_spreadsheet = digits == SPREADSHEET_DIGITS and decimals > MAX_DECIMALS + 1
    if not (as_spreadsheet or digits > SPREADSHEET_DIGITS or decimals >= _UNTYPED_DECIMALS):
        return None
    for places in range(MAX_DECIMALS + 1):
        step = Decimal(1).scaleb(-places)
        short = _WIDE.quantize(value, step)
        if abs(value - short) < min(within, step.scaleb(-_MIN_RUN)):
            return plain(short)
    return None


def _digits(value: Decimal) -> tuple[int, ...]:
    return _WIDE.normalize(value).as_tuple().digits


def _decimals(value: Decimal) -> int:
    return -int(value.as_tuple().exponent)
