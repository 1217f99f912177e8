"""Exact quantities and amounts, and the one rounding that turns quantity into revenue."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal, Inexact, InvalidOperation
from functools import cache, reduce

from iso4217 import Currency

from models.errors import Invalid
from models.text import quoted

MAX_WHOLE_DIGITS = 13
MAX_DECIMALS = 9
ZERO = Decimal(0)

# Wide enough for a product of two figures. The trap turns any hidden rounding into an error.
EXACT = Context(prec=80, traps=[Inexact, InvalidOperation])

_MODES = ("half_up", "up", "down")

# ISO 4217's list three, by minor digits: funds outlive the currency that they were sold in.
_WITHDRAWN = {
    0: "ADP BEC BEF BEL BYB BYR ECS ESA ESB ESP GRD ITL LUC LUF LUL MGF PTE ROL TJR TPE TRL",
    2: "AFA ALK ANG AOK AON AOR ARA ARP ARY ATS AYM AZM BAD BGJ BGK BGL BGN BOP BRB BRC BRE BRN "
    "BRR BUK CHC CSD CSJ CSK CUC CYP DDM DEM ECV EEK FIM FRF GEK GHC GHP GNE GNS GQE GWE GWP HRD "
    "HRK IEP ILP ILR ISJ LAJ LSM LTL LTT LVL LVR MLF MRO MTL MTP MVQ MXP MZE MZM NIC NLG PEH PEI "
    "PES PLZ RHD ROK RUR SDD SDP SIT SKK SLL SRG STD SUR TMM UAK UGS UGW USS UYN UYP VEB VEF VNC "
    "XEU YDD YUD YUM YUN ZAL ZMK ZRN ZRZ ZWC ZWD ZWL ZWN ZWR",
}


def figure_fault(value: Decimal) -> str | None:
    """Why `value` cannot be stored as a quantity or an amount, or None if it can."""
    if not value.is_finite():
        return "is not a finite number"
    if value and value.adjusted() >= MAX_WHOLE_DIGITS:
        return f"has more than {MAX_WHOLE_DIGITS} digits before the point"
    _, digits, exponent = value.as_tuple()
    surplus = -int(exponent) - MAX_DECIMALS
    if surplus > 0 and any(digits[-surplus:]):
        return f"has more than {MAX_DECIMALS} decimal places"
    return None


def are_quantities(values: Sequence[Decimal]) -> bool:
    """A quick proof that no value is negative or has a `figure_fault`. It can fail in doubt."""
    try:
        total = reduce(EXACT.add, values, ZERO)  # it has as many decimals as the longest
    except ArithmeticError:
        return False
    return (
        total.is_finite()
        and int(total.as_tuple().exponent) >= -MAX_DECIMALS
        and min(values, default=ZERO) >= 0
        and max(values, default=ZERO) < 10**MAX_WHOLE_DIGITS
    )


def checked_figure(what: str, value: Decimal) -> Decimal:
    """`value` in its plain form, or a refusal that names `what`."""
    if fault := figure_fault(value):
        raise Invalid(f"{what} {quoted(value)} {fault}.")
    return plain(value)


def plain(value: Decimal) -> Decimal:
    """A quantity as people write it: 400, not 400.00 or 4E+2."""
    if not value:
        return ZERO
    return Decimal(int(value)) if value == value.to_integral_value() else value.normalize(EXACT)


def in_currency(amount: Decimal, currency: str) -> Decimal:
    """An amount padded to its currency's digits: 400.00 for USD. Never rounds."""
    return EXACT.add(plain(amount), ZERO.scaleb(-(currency_digits(currency) or 0)))


def in_currencies(totals: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Per-currency totals in the order of their codes, each padded to its digits."""
    return {currency: in_currency(totals[currency], currency) for currency in sorted(totals)}


@cache
def _digits_by_currency() -> dict[str, int]:
    withdrawn = {code: digits for digits, codes in _WITHDRAWN.items() for code in codes.split()}
    return withdrawn | {each.code: each.exponent for each in Currency if each.exponent is not None}


def currency_digits(currency: str) -> int | None:
    """The ISO 4217 minor digits, or None for a code that is not a currency."""
    return _digits_by_currency().get(currency)


def checked_currency(code: str) -> str:
    currency = code.strip().upper()
    if currency_digits(currency) is None:
        raise Invalid(f"Currency {quoted(code)} is not an ISO 4217 code.")
    return currency


@dataclass(frozen=True, slots=True)
class Rounding:
    """One currency's rule."""

    increment: Decimal
    mode: str = "half_up"

    def divide(self, dividend: Decimal, divisor: Decimal = Decimal(1)) -> Decimal:
        """The quotient of two figures that are not negative, rounded once."""
        step = EXACT.multiply(divisor, self.increment)
        steps, rest = EXACT.divmod(dividend, step)
        if rest and (
            self.mode == "up" or (self.mode == "half_up" and EXACT.add(rest, rest) >= step)
        ):
            steps = EXACT.add(steps, 1)
        return EXACT.multiply(steps, self.increment)


@dataclass(frozen=True)
class RoundingRules:
    """Every currency's rule: its ISO 4217 digits and half up, unless `spec` says otherwise."""

    spec: str
    _rules: dict[str, Rounding] = field(compare=False)

    def __getitem__(self, currency: str) -> Rounding:
        if currency not in self._rules:
            self._rules[currency] = Rounding(_minor_unit(currency))
        return self._rules[currency]


@cache
def rounding_rules(spec: str = "") -> RoundingRules:
    """Read rules written as `JPY=down,CHF=half_up:0.05`."""
    rules: dict[str, Rounding] = {}
    for rule in filter(None, map(str.strip, spec.split(","))):
        code, _, rest = rule.partition("=")
        mode, _, increment = (part.strip() for part in rest.lower().partition(":"))
        currency = checked_currency(code)
        if mode not in _MODES or currency in rules:
            raise Invalid(
                f"Rounding rule {quoted(rule)} must be CURRENCY=MODE or CURRENCY=MODE:INCREMENT, "
                f"once per currency, with a mode of {', '.join(_MODES)}."
            )
        rules[currency] = Rounding(
            _increment(increment) if increment else _minor_unit(currency), mode
        )
    return RoundingRules(spec, rules)


def _minor_unit(currency: str) -> Decimal:
    # A currency can leave ISO 4217 while its funds are still stored; most have two digits.
    digits = currency_digits(currency)
    return Decimal(1).scaleb(-(2 if digits is None else digits))


def _increment(text: str) -> Decimal:
    try:
        increment = checked_figure("Rounding increment", Decimal(text))
    except InvalidOperation:
        increment = ZERO
    if increment <= 0:
        raise Invalid(f"Rounding increment {quoted(text)} must be a number above 0.")
    return increment


def consumption_amount(
    funded: Decimal, balance: Decimal, price: Decimal, rounding: Rounding
) -> Decimal:
    """The revenue that a fund has earned in all, once it is down to `balance`."""
    if not funded:
        return ZERO
    if not balance:
        return rounding.divide(price)
    return rounding.divide(EXACT.multiply(funded - balance, price), funded)


def add_amounts(totals: dict[str, Decimal], amounts: Mapping[str, Decimal]) -> None:
    """Add to per-currency totals. Amounts of different currencies are never added together."""
    for currency, amount in amounts.items():
        totals[currency] = EXACT.add(totals.get(currency, ZERO), amount)
