"""Each solver's kernel beside a peer or plain NumPy, in one run, on one core."""

import greens_kernel
import lattice_kernel
import paths_kernel

if __name__ == "__main__":
    for module in (lattice_kernel, greens_kernel, paths_kernel):
        for work, ours, peer, theirs in module.compare():
            print(f"{work}: {ours:.3g} s; {peer}: {theirs:.3g} s; ratio {theirs / ours:.1f}")
