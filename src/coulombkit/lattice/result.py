"""What `madelung` returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

from coulombkit.core.arrays import Floats, Ints
from coulombkit.core.estimate import Estimate
from coulombkit.core.figure import Panel
from coulombkit.core.record import Record, bulky, to_json
from coulombkit.core.result import Result
from coulombkit.core.table import Table
from coulombkit.core.units import COULOMB_EV_ANGSTROM
from coulombkit.lattice.tables import CONVENTIONS, tables

_SITES_IN_CSV = 30


@dataclass(frozen=True)
class Site(Record):
    """A symmetry-distinct site. `madelung` is R0 Σ' z_B / r, and `energy` is ½ q φ for one ion."""

    label: str
    multiplicity: int
    charge: float
    potential: Estimate
    madelung: Estimate
    energy: Estimate
    madelung_digits: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SiteTable(Record, Sequence[Site]):
    """A sequence of `Site`, held as arrays because a large cell has a million."""

    labels: Any
    multiplicities: Ints
    charges: Floats
    potentials: Estimate
    shortest_distance: float
    digits: Any = None

    def __len__(self) -> int:
        return len(self.labels)

    @overload
    def __getitem__(self, index: int) -> Site: ...
    @overload
    def __getitem__(self, index: slice) -> list[Site]: ...
    def __getitem__(self, index: int | slice) -> Site | list[Site]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        (row,) = self._rows([index])
        fields: dict[str, Any] = {
            k: Estimate(**v) if isinstance(v, dict) else v for k, v in row.items()
        }
        return Site(**fields)

    def _rows(self, chosen: Any) -> list[dict[str, Any]]:
        """The chosen sites as JSON objects."""
        charges = self.charges[chosen]
        volts, errors = self.potentials.value[chosen], self.potentials.error[chosen]

        def scaled(factor: Any, unit: str) -> list[dict[str, Any]]:
            pairs = zip((volts * factor).tolist(), (errors * abs(factor)).tolist(), strict=True)
            return [{"value": value, "error": error, "unit": unit} for value, error in pairs]

        columns = {
            "label": self.labels[chosen].tolist(),
            "multiplicity": self.multiplicities[chosen].tolist(),
            "charge": charges.tolist(),
            "potential": scaled(1.0, "V"),
            "madelung": scaled(self.shortest_distance / COULOMB_EV_ANGSTROM, ""),
            "energy": scaled(charges / 2, "eV"),
        }
        if self.digits is not None:
            columns["madelung_digits"] = self.digits[chosen].tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 20 else f"<{len(self)} sites>"


@dataclass(frozen=True, eq=False)
class IonTable(Record):
    """Every occupied position of the cell, in input order."""

    lattice: Floats  # (dimensions, 3), in Å
    positions: Floats  # (n, 3), Cartesian, in Å
    symbols: Any  # of a mixed site, its first element
    charges: Floats
    site: Ints  # index into the result's `sites`
    potentials: Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MadelungResult(Result):
    """The electrostatics of one cell. docs/crystals.md defines each field."""

    source: str
    block: str | None
    formula: str
    composition: dict[str, float]
    formula_units: int
    n_ions: int
    dimensions: int
    shortest_distance: float
    method: str
    tolerance: float
    supercell: tuple[int, ...] | None = None
    extrapolate_from: tuple[int, ...] | None = None
    digits: int | None = None
    charge_source: str
    net_charge: float
    background: bool
    converged: bool

    energy: Estimate
    energy_limit: Estimate | None = None
    energy_per_formula_unit: Estimate
    maple: Estimate
    madelung_constant: Estimate
    madelung_constant_digits: str | None = None
    reduced_madelung_constant: Estimate | None = None
    wigner_energy: Estimate | None = None

    derivative_method: str | None = None
    forces: Estimate | None = None
    stress: Estimate | None = None
    efg: Estimate | None = None
    points: Floats | None = None
    point_potentials: Estimate | None = None

    sites: SiteTable = bulky()
    ions: IonTable = bulky()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. `ions` is in it beside forces or field gradients."""
        extra = {"sites": self.sites._rows(slice(None)), "conventions": dict(CONVENTIONS)}
        if self.derivative_method:
            extra["ions"] = to_json(self.ions)
        return super().to_dict() | extra

    def potential_at(self, points: Any) -> Estimate:
        """The infinite crystal's potential in V at Cartesian points in Å, of shape (..., 3).
        At an ion's own position it is that ion's site potential."""
        from coulombkit.lattice import maps

        return maps.potential_at(self, points)

    def write_cube(
        self, path: str | os.PathLike[str], grid: int | str | Sequence[int] | None = None
    ) -> None:
        """Write the potential on a grid of N or (N1, N2, N3) points as a Gaussian cube file."""
        from coulombkit.lattice import maps

        maps.write_cube(self, path, grid)

    def _tables(self) -> list[Table]:
        return tables(self)

    def _panels(self) -> list[Panel]:
        from coulombkit.lattice import panels

        return panels.panels(self)

    def _row(self) -> dict[str, Any]:
        named = ("source", "block", "formula", "n_ions", "formula_units", "method", "converged")
        results = ("energy", "energy_per_formula_unit", "maple", "madelung_constant")
        charges = [f"{site.label}={site.charge:g}" for site in self.sites[:_SITES_IN_CSV]]
        return {name: getattr(self, name) for name in (*named, *results)} | {
            "shortest_distance_angstrom": self.shortest_distance,
            "supercell": "x".join(map(str, self.supercell or ())),
            "charges": " ".join(charges + ["..."] * (len(self.sites) > _SITES_IN_CSV)),
            "charge_source": self.charge_source,
        }
