"""The eight tables and the convergence figures of the two Clifford-torus papers.

Prints the tables, and writes crystal_convergence.png into the current folder.
"""

import math

import numpy as np
from matplotlib.figure import Figure

import coulombkit as ck

CUBES = (40, 41, 42, 43, 60, 80, 100, 120)
LOW = (100, 101, 102, 103, 300, 1000)
METHODS = ("plain", "evjen", "clifford")
TABLES = {
    "NaCl": ("2020 Table I and 2021 Table 4", CUBES),
    "CsCl": ("2020 Table II", CUBES),
    "ZnS": ("2020 Table III", CUBES),
    "NaCl-1d": ("2021 Table 1, less -2 ln 2", LOW),
    "NaCl-2d": ("2021 Table 2", LOW),
    "NaCl-2d-tilted": ("2021 Table 3", LOW),
}


def cation(name, **keywords):
    """The Madelung constant of the first site."""
    return ck.madelung(name, **keywords).sites[0].madelung.value


def show(name, label, *values):
    chain = name == "NaCl-1d"
    cells = (f"{v + math.log(4):18.6e}" if chain else f"{v:18.11f}" for v in values)
    print(f"{label:>12}" + "".join(cells).rjust(18 * len(METHODS)))


def draw(axes, name, sizes, values, label):
    x = np.array([0, *sizes], dtype=float)
    x[1:] **= -2
    (line,) = axes.plot(x[1:], values, "o", markersize=4, label=label)
    axes.plot(x, np.polyval(np.polyfit(x[-2:], values[-2:], 1), x), color=line.get_color())
    axes.set(title=name, xlabel="1 / K²", ylabel="Madelung constant of the cation")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.ticklabel_format(axis="x", scilimits=(0, 0))
    axes.legend()


figure = Figure(figsize=(19, 8), layout="constrained")
*panels, plain_panel, evjen_panel = figure.subplots(2, 4).flat
for axes, (name, (title, sizes)) in zip(panels, TABLES.items(), strict=True):
    print(f"\n{name}: {title}\n{'K':>12}" + "".join(f"{method:>18}" for method in METHODS))
    rows = np.array([[cation(name, method=m, supercell=k) for m in METHODS] for k in sizes])
    for size, row in zip(sizes, rows, strict=True):
        show(name, size, *row)
    show(name, "extrapolated", cation(name, supercell=sizes[-1], extrapolate_from=sizes[-2]))
    draw(axes, name, sizes, rows[:, 2], "Clifford")
    for shape in [np.array([1, 1, 2]), np.array([1, 2, 4])] if name == "NaCl" else []:
        label = ",".join(f"{n}K" for n in shape).replace("1K", "K")
        show(name, label, cation(name, supercell=120 * shape, extrapolate_from=100 * shape))
        draw(axes, name, sizes, [cation(name, supercell=k * shape) for k in sizes], label)
    show(name, "limit", cation(name, tolerance=1e-13))
    if name == "NaCl-1d":
        errors, inverse = rows + math.log(4), 1 / np.array(sizes)
        plain_panel.plot(inverse, errors[:, 0], "o")
        plain_panel.set(title="NaCl-1d: plain sum", xlabel="1 / K", ylabel="error")
        evjen_panel.plot(inverse**2, errors[:, 1], "o")
        evjen_panel.set(title="NaCl-1d: Evjen's sum", xlabel="1 / K²", ylabel="error")
        evjen_panel.ticklabel_format(scilimits=(0, 0))

print("\n2020 Table IV")
show("h-BN", "h-BN", cation("h-BN"))
show("CaTiO3", "CaTiO3", -ck.madelung("CaTiO3").madelung_constant.value)
figure.savefig("crystal_convergence.png", dpi=90)
