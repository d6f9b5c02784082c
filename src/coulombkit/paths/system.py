"""What is simulated: particles, their interaction, the temperature and the external fields."""

import itertools
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from coulombkit.core.errors import InputError, suggest, whole
from coulombkit.paths.interactions import Coulomb, Interaction
from coulombkit.paths.values import number_in, quantity_in

MAX_PARTICLES = 200

# Name -> mass in electron masses (CODATA 2022) and charge in e.
_KNOWN: dict[str, tuple[float | None, float]] = {
    "electron": (1.0, -1.0),
    "positron": (1.0, 1.0),
    "hole": (None, 1.0),
    "muon": (206.7682827, -1.0),
    "antimuon": (206.7682827, 1.0),
    "proton": (1836.152673426, 1.0),
    "antiproton": (1836.152673426, -1.0),
    "deuteron": (3670.482967655, 1.0),
    "triton": (5496.92153551, 1.0),
    "helion": (5495.88527984, 2.0),
    "alpha": (7294.29954171, 2.0),
}
_FARTHEST = 1e5  # bohr
_SAME_PLACE = 1e-6  # bohr


@dataclass(frozen=True)
class Particle:
    """`count` particles of one kind. A known name brings its mass and charge.

    `mass` is in electron masses and `charge` in e. `fixed_at="0 0 1.4 bohr"` clamps the
    particle, which then needs no mass.
    """

    name: str
    mass: float | None = None
    charge: float | None = None
    count: int = 1
    fixed_at: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f'name must be text, such as "electron", not {self.name!r:.60}.')
        name = self.name.strip()
        name = name.lower() if name.lower() in _KNOWN else name
        mass, charge = _KNOWN.get(name, (None, None))
        mass = mass if self.mass is None else number_in(self.mass, "mass", 1e-4, 1e9)
        charge = charge if self.charge is None else number_in(self.charge, "charge", -200, 200)
        if charge is None:
            raise InputError(
                f"{name!r:.60} is no known particle, so it needs a charge, and a mass unless it "
                f"is clamped. {suggest(name, _KNOWN)}"
            )
        if mass is None and self.fixed_at is None:
            raise InputError(f"{name!r:.60} needs a mass (in electron masses), or fixed_at.")
        count = whole(number_in(self.count, "count", 1, MAX_PARTICLES), "count")
        if self._position() is not None and count > 1:
            raise InputError(
                f"count = {count} with fixed_at puts {count} particles in one place. "
                "List each clamped particle by itself."
            )
        for key, value in {"name": name, "mass": mass, "charge": charge, "count": count}.items():
            object.__setattr__(self, key, value)

    def _position(self) -> list[float] | None:
        """The coordinates of `fixed_at` in bohr."""
        if self.fixed_at is None:
            return None
        words = re.split(r",?\s+", self.fixed_at.strip()) if isinstance(self.fixed_at, str) else []
        if len(words) < 3 or not words[-1][:1].isalpha():
            raise InputError(
                f"fixed_at is {self.fixed_at!r:.60}. Give the coordinates and then their unit, "
                'with blanks between them, like "0 0 1.4 bohr".'
            )
        return [
            quantity_in(f"{word} {words[-1]}", "length", "fixed_at", -_FARTHEST, _FARTHEST)
            for word in words[:-1]
        ]


@dataclass(frozen=True, kw_only=True)
class System:
    """The keys of a system file, as keywords. Quantities are text with a unit: "15000 K".

    `regulator` and `trap` are the ħω of a harmonic well ½ m ω² r² for every moving particle. The
    regulator only keeps particles from escaping, and its energy is left out of the result's.
    `magnetic_field` is uniform and along z.
    """

    temperature: str
    particles: Sequence[Particle]
    regulator: str | None = None
    trap: str | None = None
    dimensions: int = 3
    interaction: Interaction = field(default_factory=Coulomb)
    magnetic_field: str | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "System":
        """The system in a TOML file."""
        from coulombkit.paths.reader import read_system

        return read_system(path)

    def __post_init__(self) -> None:
        dimensions = whole(number_in(self.dimensions, "dimensions", 2, 3), "dimensions")
        object.__setattr__(self, "dimensions", dimensions)
        listed = isinstance(self.particles, list | tuple)
        if not (listed and all(isinstance(each, Particle) for each in self.particles)):
            raise InputError('particles must be a list, such as [Particle("electron", count=2)].')
        object.__setattr__(self, "particles", tuple(self.particles))
        if not isinstance(self.interaction, Interaction):
            raise InputError("interaction must be a Coulomb, a Keldysh or a RadialPotential.")
        self.interaction.check(dimensions)
        _check_contents(resolve(self))


def resolve(system: System) -> dict[str, Any]:
    """The system as plain data in atomic units, with one entry for each particle."""
    total = sum(particle.count for particle in system.particles)
    if total > MAX_PARTICLES:
        raise InputError(f"{total} particles are past the limit of {MAX_PARTICLES}. Use fewer.")
    magnetic = "0 T" if system.magnetic_field is None else system.magnetic_field
    return {
        "temperature": quantity_in(system.temperature, "temperature", "temperature", 1e-10, 1e5),
        "regulator": _frequency(system.regulator, "regulator", may_vanish=True),
        "trap": _frequency(system.trap, "trap", may_vanish=False),
        "magnetic_field": quantity_in(magnetic, "field", "magnetic_field", -1e4, 1e4),
        "dimensions": system.dimensions,
        "interaction": system.interaction.describe(),
        "particles": [
            {
                "name": particle.name,
                "mass": particle.mass,
                "charge": particle.charge,
                "fixed_at": _place(particle, number, system.dimensions),
            }
            for number, particle in enumerate(system.particles, start=1)
            for _ in range(particle.count)
        ],
    }


def _frequency(text: str | None, name: str, may_vanish: bool) -> float:
    if text is None:
        return 0.0
    return quantity_in(text, "energy", name, 0.0 if may_vanish else 1e-10, 1e5)


def _place(particle: Particle, number: int, dimensions: int) -> list[float] | None:
    position = particle._position()
    if position is None:
        return None
    if len(position) == dimensions or (len(position) == 3 and position[2] == 0):
        return position[:dimensions]
    raise InputError(
        f"particle {number}: fixed_at has {len(position)} coordinates, but dimensions = "
        f"{dimensions}. Give {dimensions} numbers and a unit."
    )


def _check_contents(data: dict[str, Any]) -> None:
    if data["regulator"] and data["trap"]:
        raise InputError("there is both a regulator and a trap. A trap needs no regulator.")
    clamped = [each for each in data["particles"] if each["fixed_at"]]
    if len(clamped) == len(data["particles"]):
        raise InputError("no particle moves. Add a [[particle]] without fixed_at.")
    if len(data["particles"]) == 1 and not data["trap"]:
        raise InputError(
            "one free particle has no energy but that of its centre of mass, which is left out. "
            "Add a second [[particle]], or a trap."
        )
    for first, second in itertools.combinations(clamped, 2):
        if math.dist(first["fixed_at"], second["fixed_at"]) < _SAME_PLACE:
            raise InputError(
                f"{first['name']!r:.60} and {second['name']!r:.60} are clamped in one place, "
                f"{first['fixed_at']} bohr. Change one fixed_at, or merge their charges."
            )
