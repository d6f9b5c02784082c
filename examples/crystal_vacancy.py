"""The electrostatic cost of taking one Na+ out of rigid rock salt, from charged supercells.

The vacancy's images and background add a term in 1/L. Without it, the cost is the ion's charge
times minus its site potential.
"""

import numpy as np
from ase.build import bulk

import coulombkit as ck

CHARGES = {"Na": 1, "Cl": -1}
sizes, costs = [2, 3, 4], []
for size in sizes:
    atoms = bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(size)
    perfect = ck.madelung(atoms, charges=CHARGES)
    defect = ck.madelung(atoms[1:], charges=CHARGES, background=True)
    costs.append(defect.energy.value - perfect.energy.value)
    print(f"{defect.n_ions:4d} ions on {len(defect.sites):2d} sites: {costs[-1]:.6f} eV")

print(f"site potential of Na (V): {perfect.sites[0].potential.value:.6f}")
print(f"cost of a lone vacancy (eV): {np.polyfit(1 / np.array(sizes), costs, 1)[1]:.6f}")
