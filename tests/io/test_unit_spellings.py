import pytest

from chemda.errors import InputError
from chemda.io.units import Amount, amount_factor, convert, factor, quantity

YEAR, AVOGADRO = 365.25 * 86_400, 6.02214076e23


@pytest.mark.parametrize(
    ("spellings", "target", "expected"),
    [
        (
            "kg/m2/s|kg m**-2 s**-1|kg/m^2/sec|kg.m-2.s-1|kg/(m2 s)|kg m⁻² s⁻¹|kg m−2 s−1|Kg m^{-2} s^(-1)",
            "kg m-2 s-1",
            1,
        ),
        ("molecules/cm2/s|molec/cm2/s|molec. cm-2 s-1", "kg m-2 s-1", 1e4 / AVOGADRO * 0.046),
        ("Mg/yr|t/y|tonnes/year|t a-1", "kg s-1", 1e3 / YEAR),
        ("kt/yr|Gg yr-1|kt a-1", "kg s-1", 1e6 / YEAR),
        ("Mt/yr|Tg/yr", "kg s-1", 1e9 / YEAR),
        ("short_ton/h", "kg s-1", 907.18474 / 3600),
        ("\N{MICRO SIGN}g/m3|\N{GREEK SMALL LETTER MU}g/m³|ug m-3", "kg m-3", 1e-9),
        ("ppb|ppbv|PPB|nmol/mol|nmol mol-1|parts per billion|1e-9", "mol mol-1", 1e-9),
        ("DU|Dobson units", "mol m-2", 2.6867e20 / AVOGADRO),
        ("1e15 molec/cm2|10^15 molecules cm-2", "mol m-2", 1e19 / AVOGADRO),
        ("gpm|metres", "m", 1),
        ("m s**-1|m/s|ms-1", "m s-1", 1),
        ("kt|knots", "m s-1", 1852 / 3600),
        ("mb|millibars|hpa|mbar", "Pa", 100),
        ("degK|deg K|Kelvin|degrees_K", "K", 1),
    ],
)
def test_usual_spellings(spellings, target, expected):
    for units in spellings.split("|"):
        assert factor(units, target, molar_mass=0.046) == pytest.approx(expected, rel=1e-9, abs=0), units


def test_quantities():
    assert quantity("0.05 deg", "deg") == quantity("0.05°", "deg") == pytest.approx(0.05)
    assert quantity("6 hours", "s") == quantity("6h", "s") == quantity("0.25\xa0days", "s") == 21_600
    assert quantity("1,5 h", "s") == quantity("0,0625 d", "s") == 5400
    assert quantity("−2 h", "s") == -7200
    assert convert(20.0, "degC", "K") == convert(20.0, "°C", "K") == 293.15


@pytest.mark.parametrize(
    "text", ["6", "h", "1,500 h", "1 000 s", "6 h 30", "1 h 30 min", "6 m", "1e999 s", "1 s**9**9**9"]
)
def test_doubtful_durations_are_refused(text):
    with pytest.raises(InputError):
        quantity(text, "s")


@pytest.mark.parametrize(
    ("units", "target", "message"),
    [
        *((units, "kg s-1", "several masses") for units in ("ton/yr", "tons/year", "kilotons/yr", "mt/yr", "MT/yr")),
        *((units, "kg m-2 s-1", "substance") for units in ("kg N m-2 s-1", "kgC/m2/s", "kg(NO2)/m2/s")),
        *((units, "K", "zero of its own") for units in ("degF", "degC")),
        ("0 kg/s", "kg s-1", "not a unit"),
        ("mol m-2 s-1", "kg m-2 s-1", "cannot be converted"),
        ("ug/kg", "ppb", "different kinds"),
        ("%", "ppb", "how much"),
    ],
)
def test_ambiguous_units_are_refused(units, target, message):
    with pytest.raises(InputError, match=message):
        amount_factor(units, target)


def test_kinds_of_amount():
    kinds = {"ppbv": "mole", "kg kg**-1": "mass", "µg/m³": "volume", "DU": "area"}
    assert {units: Amount.of(units).per for units in kinds} == kinds
