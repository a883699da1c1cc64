"""From what a file holds to path gain in dB, refusing values that cannot be what was said."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array

QUANTITIES = {"gain_db": "gain", "loss_db": "loss", "gain_linear": "gain"}
QUANTITIES |= {"power_dbm": "power", "power_w": "power", "power_mw": "power"}
LINEAR = {"gain_linear": 0.0, "power_w": 30.0, "power_mw": 0.0}  # what a 1 is, in dB or dBm
IN_WATTS = (
    'set tx_power_dbm, and quantity="power_w" for watts, in which Sionna gives its rss, or '
    '"power_mw" for milliwatts.'
)
MAX_GAIN_DB = 30.0
NO_PATH_DB = -250.0  # a gain or received power this weak counts as no path
MIN_FILLER = 999.0  # a value this large, of either sign, stands for "no data"
MAX_SHARE_AMPLIFIED = 0.02  # antenna gain can lift a few cells beside the mast above 0 dB
_IF_LOSSES = 'If they are losses, set quantity="loss_db" and no tx_power_dbm.'
_IF_NONE = 'If no path arrives anywhere, write -9999 everywhere and set missing="no_path".'

Blame = Callable[[int, str], ValueError]  # an index into the values and a message -> the error
_Objection = tuple[NDArray[np.bool_], str] | None  # which values (n,) are at fault, and why


def to_gain_db(values: Array, quantity: str, tx_power_dbm: float | Array) -> Array:
    """NaN stays NaN, and a negative linear value becomes NaN."""
    if quantity in LINEAR:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(values) + LINEAR[quantity] - tx_power_dbm
    return -values if quantity == "loss_db" else values - tx_power_dbm


def are_fillers(values: Array) -> NDArray[np.bool_]:
    return np.isfinite(values) & (np.abs(values) >= MIN_FILLER)


def look_linear(values: Array) -> bool:
    """Whether the values that are no blanks or fillers are mostly between 0 and 1, as no dB are."""
    stated = values[np.isfinite(values) & ~are_fillers(values)]
    return bool(len(stated) and (stated >= 0).all() and np.median(stated) < 1)


def checked_gain_db(
    values: Array,
    no_path: NDArray[np.bool_],
    quantity: str,
    tx_power_dbm: Array,
    missing: str,
    blame: Blame,
) -> Array:
    """(n,) path gain, from `values` (n,) as in the file, with NaN for blanks.

    `no_path` (n,) marks the values that are already known to mean no path, whatever they hold.
    """
    blank = np.isnan(values) & ~no_path
    if blank.any() and (missing == "error" or blank.all()):
        raise blame(
            int(np.argmax(blank)),
            f"the value is blank or NaN, as for {blank.sum()} of {len(values)} receivers. Export "
            "the map again, or "
            + ("write -9999 everywhere and set" if blank.all() else "set")
            + ' missing="no_path" if that means that no path arrives.',
        )
    values = np.where(no_path, np.nan, values)
    _check_scale(values, blame)
    if (fillers := are_fillers(values)).any() and missing == "error":
        index = int(np.argmax(fillers))
        raise blame(
            index,
            f'{values[index]:g} is a filler that stands for "no data", as at {fillers.sum()} of '
            f'{len(values)} receivers. If it means that no path arrives, set missing="no_path".',
        )
    values = np.where(fillers, np.nan, values)
    if objection := (_not_linear if quantity in LINEAR else _not_decibels)(values, quantity):
        at_fault, message = objection
        raise blame(int(np.argmax(at_fault)), message)
    gain_db = to_gain_db(values, quantity, tx_power_dbm)
    _check_not_amplified(values, gain_db, quantity, blame)
    return np.where((gain_db > NO_PATH_DB) & (values > NO_PATH_DB), gain_db, -np.inf)


def _check_scale(values: Array, blame: Blame) -> None:
    """Refuse scaled whole numbers and linear losses, which would all read as no path.

    A file has only one or two fillers, and true values beyond 250 dB have decimals.
    """
    stated = np.isfinite(values) & (values != 0)
    sizes = np.unique(np.abs(values[stated]))
    if len(sizes) <= 2 or sizes[0] < -NO_PATH_DB:
        return
    if not (sizes % 1).any() or np.median(sizes) >= MIN_FILLER:
        index = int(np.argmin(np.where(stated, np.abs(values), np.inf)))
        raise blame(
            index,
            f"even the smallest value, {values[index]:g}, is too large for any path. If the values "
            "are tenths or hundredths of a dB, divide them, or state the raster's scale. If they "
            f"are linear losses, convert them to dB. {_IF_NONE}",
        )


def _not_linear(values: Array, quantity: str) -> _Objection:
    is_power, positive = QUANTITIES[quantity] == "power", values[(values > 0) & (values < np.inf)]
    what, unit = ("power", "dBm") if is_power else ("gain", "dB")
    if (negative := values < 0).any():
        return negative, (
            f"{values[negative][0]:g} is negative, which a linear {what} cannot be. If the values "
            f'are in {unit}, set quantity="{what}_{unit.lower()}". If this one means no path, '
            "write 0."
        )
    if is_power and len(positive) and np.median(positive) >= 10:
        return values == positive.max(), (
            f"values such as {positive.max():g} are too large for {quantity}. {_IF_LOSSES} If "
            "they are in a smaller unit, convert them to milliwatts."
        )
    return None


def _not_decibels(values: Array, quantity: str) -> _Objection:
    is_power, stated, zeros = quantity == "power_dbm", values[np.isfinite(values)], values == 0
    if look_linear(values) and stated.any():
        return values == stated.max(), (
            f"values such as {stated.max():g} look linear, not like {quantity}. If they are "
            f'path gains, set quantity="gain_linear"{" and no tx_power_dbm" * is_power}. If they '
            f"are received powers, {IN_WATTS}"
        )
    if look_linear(values):
        return (
            zeros,
            f"every value is 0, which as {quantity} is no map. Export it again. {_IF_NONE}",
        )
    # A received power can be 0 dBm, but then other receivers get nearly as much.
    if zeros.sum() > 1 and not (is_power and (np.abs(values[~zeros]) < 10).any()):
        return zeros, (
            f"{zeros.sum()} values are exactly 0, which looks like a filler. Where no path "
            "arrives, leave the value blank, or make 0 the raster's no-data value, and set "
            'missing="no_path".'
        )
    # A gain or loss can be -1 dB beside the mast, but hardly that exact and far from the rest.
    others = np.abs(stated[stated != -1])
    if not is_power and 0 < len(others) < len(stated) and others.min() > 30:
        return values == -1, (
            "-1 is far from all other values, so it looks like a filler. Where no path arrives, "
            'write -9999, or make -1 the raster\'s no-data value, and set missing="no_path".'
        )
    # Phones report received power as a small whole number, such as GSM's RxLev from 0 to 63.
    if is_power and len(np.unique(stated)) > 2 and np.isin(stated, np.arange(128)).all():
        return np.isfinite(values), (
            "all values are whole numbers from 0 to 127, which look like a phone's reporting codes "
            f"and not like dBm. Convert them to dBm. {_IF_LOSSES}"
        )
    return None


def _check_not_amplified(values: Array, gain_db: Array, quantity: str, blame: Blame) -> None:
    """`values` (n,) are as in the file, with NaN where it has none; `gain_db` (n,) follows."""
    n_amplified, n_paths = (gain_db >= 0).sum(), (gain_db > -np.inf).sum()
    if not n_amplified:
        return
    index = int(np.nanargmax(gain_db))
    found = f"{values[index]:g} as {quantity} is a path gain of {gain_db[index]:+.4g} dB"
    if n_amplified > n_paths / 2:
        remedy = {
            "gain_db": 'If the values are losses, set quantity="loss_db".',
            "loss_db": 'Negative "losses" are gains: set quantity="gain_db". If the values are '
            'received powers, set quantity="power_dbm" and tx_power_dbm.',
            "gain_linear": 'If the values are losses in dB, set quantity="loss_db".',
        }.get(quantity, f"Check tx_power_dbm, and the values' unit. {_IF_LOSSES}")
        raise blame(index, f"{found}, and most of the map is above 0 dB. {remedy}")
    if gain_db[index] > MAX_GAIN_DB or n_amplified > max(2, MAX_SHARE_AMPLIFIED * len(values)):
        remedy = 'If the values are received powers, set quantity="power_dbm" and tx_power_dbm.'
        if QUANTITIES[quantity] == "power":
            remedy = "Check tx_power_dbm, and the values' unit."
        elif quantity in LINEAR:
            remedy = f"If the values are received powers, {IN_WATTS}"
        raise blame(
            index,
            f'{found}, which no path gives. {remedy} If this one means "no data", make it blank '
            'or -9999, and set missing="no_path".',
        )
