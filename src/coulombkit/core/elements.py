"""Element symbols as people write them."""

from coulombkit.core.errors import InputError

_TABLE = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm
Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No
Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
SYMBOLS = tuple(_TABLE.split())
_SPELLINGS = (
    {symbol.lower(): symbol for symbol in SYMBOLS}
    | {str(number): symbol for number, symbol in enumerate(SYMBOLS, start=1)}
    | {"d": "H", "t": "H"}
)


def find_element(token: str) -> str | None:
    """The symbol for `token` (a symbol in any case, or an atomic number), or None."""
    return _SPELLINGS.get(token.strip().lower())


def element_symbol(token: str, where: str) -> str:
    """As `find_element`, but an unknown element is an error at the place `where`."""
    symbol = find_element(token)
    if symbol is None:
        raise InputError(
            f"{where}: unknown element {token[:40]!r}. Give a symbol or an atomic number."
        )
    return symbol
