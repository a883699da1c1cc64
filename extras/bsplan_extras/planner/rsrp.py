"""RSRP, the power that a phone receives on one subcarrier, and the power in the whole band."""

import math

USED_SHARE = 0.9  # of an LTE channel. 5G uses up to 98%, which is 0.4 dB more


def rsrp_offset_db(bandwidth_hz: float, subcarrier_spacing_hz: float | None = None) -> float:
    """What to add to an RSRP in dBm to get the power received in the whole band.

    A cell is taken to spread its power evenly over its subcarriers. They are 15 kHz apart by
    default, or 30 kHz in a band of over 20 MHz.

    Example:
        LTE has 1,200 subcarriers in 20 MHz:

        >>> round(10 ** (rsrp_offset_db(20e6) / 10))
        1200
    """
    spacing_hz = subcarrier_spacing_hz or (15e3 if bandwidth_hz <= 20e6 else 30e3)
    return 10 * math.log10(max(1.0, USED_SHARE * bandwidth_hz / spacing_hz))
