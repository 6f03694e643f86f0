"""Units, as factors to SI. Pressure is metres of water, converted as EPANET does."""

from decimal import Decimal

HOUR, DAY = 3600, 86_400  # s
FOOT = 0.3048
INCH = 0.0254
GALLON = 3.785411784e-3
PSI = FOOT / 0.4333
KPA = PSI / 6.895

LENGTH = {"m": 1.0, "km": 1000.0, "ft": FOOT, "mi": 5280 * FOOT}
DIAMETER = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": INCH, "ft": FOOT}
PRESSURE = {"m": 1.0, "ft": FOOT, "psi": PSI, "kPa": KPA, "bar": 100 * KPA}
VELOCITY = {"m/s": 1.0, "ft/s": FOOT}
VOLUME = {"m3": 1.0, "L": 1e-3, "ML": 1e3, "gal": GALLON, "MG": 1e6 * GALLON, "ft3": FOOT**3}
POWER = {"kW": 1.0, "hp": 0.7457}  # to kW
WATER_POWER = 0.7457 / 8.814 / FOOT**4  # kW to lift 1 m3/s by 1 m
US_FLOW = {
    "CFS": FOOT**3,
    "GPM": GALLON / 60,
    "MGD": 3785.411784 / 86400,
    "IMGD": 4546.09 / 86400,
    "AFD": 43560 * FOOT**3 / 86400,
}
FLOW = US_FLOW | {
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1000 / 86400,
    "CMH": 1 / 3600,
    "CMD": 1 / 86400,
    "CMS": 1.0,
}
FACTORS = {
    "diameter": DIAMETER,
    "length": LENGTH,
    "pressure": PRESSURE,
    "flow": FLOW,
    "velocity": VELOCITY,
    "volume": VOLUME,
    "power": POWER,
}

_SPELLINGS = {
    "m": "meter meters metre metres mh2o mwc mca",
    "mm": "millimeter millimeters millimetre millimetres",
    "in": 'inch inches "',
    "ft": "foot feet lf",
    "mi": "mile miles",
    "ft/s": "fps",
    "LPS": "l/s",
    "LPM": "l/min",
    "MLD": "ml/d",
    "CMH": "m3/h m³/h",
    "CMD": "m3/d m³/d",
    "CMS": "m3/s m³/s",
    "CFS": "ft3/s ft³/s",
    "GPM": "gal/min",
    "m3": "m³ cum",
    "L": "litre litres liter liters",
    "gal": "gallon gallons",
    "MG": "mgal",
    "ft3": "ft³",
}


def unit_named(word: str, quantity: str) -> str | None:
    """Our name for the unit of `quantity` that someone wrote as `word`, if there is one."""
    word = word.strip().rstrip(".").casefold()
    for name in FACTORS[quantity]:
        if word == name.casefold() or word in _SPELLINGS.get(name, "").split():
            return name
    return None


def default_units(flow_unit: str) -> dict[str, str]:
    """The units that EPANET pairs with a flow unit."""
    us = flow_unit in US_FLOW
    return {
        "diameter": "in" if us else "mm",
        "length": "ft" if us else "m",
        "pressure": "psi" if us else "m",
        "flow": flow_unit,
        "velocity": "ft/s" if us else "m/s",
        "volume": "gal" if us else "m3",
        "power": "hp" if us else "kW",
    }


def figure(value: float, digits: int = 6) -> str:
    """With so many significant digits, and never an exponent: 19,940 and not 1.994e+04."""
    return f"{Decimal(f'{value:.{digits}g}'):,f}"
