"""The schemes that are known by name."""

from dataclasses import replace
from functools import cache

from chemda.chemistry import grs
from chemda.chemistry.definitions import STANDARD, Definitions
from chemda.chemistry.expressions import parse
from chemda.chemistry.mechanism import Mechanism, Reaction
from chemda.chemistry.scheme import Scheme
from chemda.constants import HOUR

_GRS_RATES = (  # Haussaire and Bocquet (2015), Eqs. 5 to 10
    "10000 * exp(-4710 / TEMP) * J_NO2",
    "5.482 * exp(242 / TEMP) * PER_PPB_MINUTE",
    "J_NO2",
    "2.643 * exp(-1370 / TEMP) * PER_PPB_MINUTE",
    "10.2 * PER_PPB_MINUTE",
    "0.24 * PER_PPB_MINUTE",
)
_GRS_START = {"ROC": 1.2, "NO": 2, "NO2": 10, "O3": 20, "SGN": 1}  # ppb: near the means of L95-GRS

# Rate constants follow JPL Publication 19-5. Radicals that only ever meet O2 are passed over.
_STRATOSPHERE = {
    "= O + O": "J_O2 * O2",
    "O = O3": "6.1e-34 * (TEMP / 298)**-2.4 * O2 * M",
    "O3 = O": "0.1 * J_HARTLEY + 5.5e-4 * DAYLIGHT",
    "O3 = O1D": "0.9 * J_HARTLEY",
    "O + O3 =": "ARR_ab(8.0e-12, 2060)",
    "O1D = O": "ARR_ab(2.15e-11, -110) * N2 + ARR_ab(3.3e-11, -55) * O2",
    "O1D = OH + OH": "ARR_ab(1.63e-10, -60) * H2O",
    "OH + O3 = HO2": "ARR_ab(1.7e-12, 940)",
    "HO2 + O3 = OH": "ARR_ab(1.0e-14, 490)",
    "OH + O = HO2": "ARR_ab(1.8e-11, -180)",
    "HO2 + O = OH": "ARR_ab(3.0e-11, -200)",
    "OH + HO2 =": "ARR_ab(4.8e-11, -250)",
    "HO2 + NO = OH + NO2": "ARR_ab(3.44e-12, -260)",
    "NO + O3 = NO2": "ARR_ab(3.0e-12, 1500)",
    "NO2 + O = NO": "ARR_ab(5.3e-12, -200)",
    "NO2 = NO + O": "1.1e-2 * DAYLIGHT",
    "NO2 + O3 = NO3": "ARR_ab(1.2e-13, 2450)",
    "NO3 = NO2 + O": "0.2 * DAYLIGHT",
    "NO2 + NO3 = N2O5": "k_3rd(TEMP, M, 2.4e-30, 3.0, 1.6e-12, -0.1, 0.6)",
    "N2O5 = NO2 + NO3": "band(5e-4, 0, 1e-18) + 3e-5 * DAYLIGHT",
    "OH + NO2 = HNO3": "k_3rd(TEMP, M, 1.8e-30, 3.0, 2.8e-11, 0, 0.6)",
    "HNO3 = OH + NO2": "band(1.2e-4, 1.5e-23, 5e-19) + 6e-7 * DAYLIGHT",
    "OH + HNO3 = NO3": "EP2(2.4e-14, -460, 2.7e-17, -2199, 6.5e-34, -1335)",
    "Cl + O3 = ClO": "ARR_ab(2.3e-11, 200)",
    "ClO + O = Cl": "ARR_ab(2.8e-11, -85)",
    "ClO + NO = Cl + NO2": "ARR_ab(6.4e-12, -290)",
    "Cl = HCl": "ARR_ab(7.1e-12, 1270) * CH4",
    "OH + HCl = Cl": "ARR_ab(1.8e-12, 250)",
    "ClO + NO2 = ClONO2": "k_3rd(TEMP, M, 1.8e-31, 3.4, 1.5e-11, 1.9, 0.6)",
    "ClONO2 = Cl + NO3": "band(7e-4, 0, 1.5e-18) + 5e-5 * DAYLIGHT",
}
# Photolysis is rough: a few bands, each with a rate above the atmosphere and cross-sections of O2 and O3 in cm2.
_BAND = {"band(rate, oxygen, ozone)": "rate * DAYLIGHT * exp(-SLANT * (oxygen * O2_ABOVE + ozone * O3_ABOVE))"}
_STRATOSPHERIC_VALUES = {
    "DAYLIGHT": "min(1, 20 * COSZEN)",
    "SLANT": "35 / sqrt(1224 * COSZEN**2 + 1)",
    "O2_ABOVE": "4.44e19 * PRESSURE",
    "O3_ABOVE": "2.6867e16 * O3_COLUMN",
    "J_O2": "band(2e-10, 1e-23, 5e-19) + band(8e-10, 6e-24, 2e-18) + band(SCHUMANN_RUNGE, 2e-23, 4e-19)",
    "SCHUMANN_RUNGE": "1.45e8 * (SLANT * O2_ABOVE)**-0.83",
    "J_HARTLEY": "band(6e-3, 0, 8e-18) + band(2e-3, 0, 2e-18) + band(4e-4, 0, 4e-19) + band(6e-5, 0, 6e-20)",
    "AIR_DENSITY": "PRESSURE / (1.380649e-17 * TEMP)",
    "ALTITUDE": "16 * log10(1e5 / PRESSURE)",
    "AGED": "1 / (1 + exp((23 - ALTITUDE) / 3.5))",  # how much of the source gases has been broken down
    "O2": "0.2095 * M",
    "N2": "0.7808 * M",
    "H2O": "(4 + 2 * AGED) * 1e-6 * M",
    "CH4": "1.7e-6 / (1 + (ALTITUDE / 33)**4) * M",
}
_STRATOSPHERIC_START = {
    "O3": "8e-6 * exp(-(min(ALTITUDE - 35, 0) / 12)**2 - (max(ALTITUDE - 35, 0) / 15)**2) * M",
    "NO2": "16e-9 * AGED**3 / (1 + (ALTITUDE / 53)**10) * M",
    "HNO3": "16e-9 * (AGED - AGED**3) * M",
    "HCl": "3e-9 * AGED * M",
}


def _scheme(name: str, mechanism: Mechanism, rates: list[str], added: Definitions, start: dict[str, str]) -> Scheme:
    initial = {species: (name, parse(text)) for species, text in start.items()}
    return Scheme(mechanism, tuple(map(parse, rates)), (name,) * len(rates), STANDARD | added, initial)


@cache
def generic_reaction_set() -> Scheme:
    """Build the Generic Reaction Set, with ROC as a species.

    Without a real sun, its day is that of the paper's Table 1.
    """
    source, *others = grs.MECHANISM.reactions
    mechanism = Mechanism(
        ("ROC", *grs.MECHANISM.species), (Reaction(("ROC",), (*source.products, ("ROC", 1))), *others)
    )
    noon = float(grs.PHOTOLYSIS.max())
    values = {"J_NO2": f"{noon} / 60 * SUN", "PER_PPB_MINUTE": "1 / (60e-9 * M)", "AIR_DENSITY": "7.3389e21 / TEMP"}
    start = {name: f"{amount}e-9 * M" for name, amount in _GRS_START.items()}
    scheme = _scheme("grs", mechanism, list(_GRS_RATES), Definitions.of(values, {}), start)
    return replace(scheme, daylight=lambda time: grs.photolysis(time / HOUR) / noon, short_lived=("RP",))


@cache
def stratosphere() -> Scheme:
    """Build a scheme of ozone with its hydrogen, nitrogen and chlorine cycles.

    It needs PRESSURE (Pa), O3_COLUMN (DU) and COSZEN.
    """
    sides = [[side.replace("+", " ").split() for side in equation.split("=")] for equation in _STRATOSPHERE]
    species = tuple(dict.fromkeys(name for left, right in sides for name in (*left, *right)))
    reactions = tuple(Reaction(tuple(left), tuple((name, 1) for name in right)) for left, right in sides)
    rates, added = list(_STRATOSPHERE.values()), Definitions.of(_STRATOSPHERIC_VALUES, _BAND)
    return _scheme("stratosphere", Mechanism(species, reactions), rates, added, _STRATOSPHERIC_START)


SCHEMES = {"grs": generic_reaction_set, "stratosphere": stratosphere}
