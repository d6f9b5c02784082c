"""The dense self-energy and the sampled Coulomb step, beside NumPy and beside DGEMM. One core."""

import time

import numpy as np
from molecules import mean_field
from threadpoolctl import threadpool_limits

import coulombkit as ck
from coulombkit.greens import exact, triples
from coulombkit.greens.integrals import pairs, shells, thc

RANDOM = np.random.default_rng(0)


def least_time(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def exact_self_energy():
    """Water in cc-pVDZ at eight times, against Eq. 3 by einsum."""
    eri = mean_field("water").mol.intor("int2e")
    green = RANDOM.standard_normal((1, 8, 24, 24))
    closing = 2 * eri - eri.transpose(0, 2, 1, 3)
    dense = exact.DenseIntegrals(eri, np.reshape([closing, closing.mT], (1, 2, 24, -1)))

    def plain():
        for ahead, behind in zip(green[0], green[0, ::-1], strict=True):
            path = ("optimal", 10**9)
            np.einsum("kl,mn,pq,ikmq,jlnp->ij", ahead, ahead, behind, eri, closing, optimize=path)

    ours = least_time(lambda: exact.dense_batch((dense, green), range(4)), 5)
    return "GF2 self-energy, water", ours, "NumPy einsum", least_time(plain, 5)


def sampled_self_energy():
    """1,024 triples of H30, against the paper's estimator batched over the dense integrals."""
    mol = mean_field("H30").mol
    operator = pairs.exact_integrals(mol, shells.significant_pairs(mol, 1e-8))
    root = RANDOM.standard_normal((30, 30))
    lines, _ = triples.lines_of(np.tile(root @ root.T, (1, 2, 1, 1)), np.eye(30)[None], np.float64)
    eri = mol.intor("int2e").reshape(900, 900)

    def plain():
        eta, zeta, xi = root @ RANDOM.choice([-1.0, 1.0], (3, 30, 1024))
        u, w = (
            np.einsum(
                "ijb,jb->ib", (eri @ (b[:, None] * xi).reshape(900, -1)).reshape(30, 30, -1), a
            )
            for a, b in ((eta, zeta), (zeta, eta))
        )
        return u @ (2 * u - w).T

    batch = triples.Triples((0,), 0, (0,), 0, 1024)
    ours = least_time(lambda: triples.sigma_batch((operator, lines), batch), 5)
    return "sampled self-energy, H30", ours, "NumPy, dense integrals", least_time(plain, 5)


def compare():
    with threadpool_limits(1):
        return [exact_self_energy(), sampled_self_energy()]


def dense_rate(size):
    dense = exact.DenseIntegrals(RANDOM.random((size,) * 4), RANDOM.random((1, 2, size, size**3)))
    green = RANDOM.random((1, 6, size, size))
    return 36 * size**5 / least_time(lambda: exact.dense_batch((dense, green), range(3)))


def coulomb_rate(operator, flops):
    vectors = RANDOM.random((3, operator.orbitals if hasattr(operator, "orbitals") else 480, 512))

    def step():
        a, b, c = map(operator.expand, vectors.astype(operator.dtype))
        operator.project(operator.potential(b, c), a)

    return 512 * flops / least_time(step)


def rates():
    square = RANDOM.random((1500, 1500))
    dgemm = 2 * 1500**3 / least_time(lambda: square @ square, 5)
    found = {f"dense self-energy, N = {size}": dense_rate(size) for size in (24, 30, 48, 64)}
    for dtype in (np.float64, np.float32):
        values, kernel = (RANDOM.random((4800, n)).astype(dtype) for n in (480, 4800))
        work = f"Coulomb step, 480 orbitals at 4,800 points, {dtype.__name__}"
        found[work] = coulomb_rate(
            thc.Hypercontraction(values, kernel), 2 * 4800 * (4800 + 4 * 480)
        )
    mol = mean_field("H100").mol
    operator = pairs.exact_integrals(mol, shells.significant_pairs(mol, 1e-8))
    found["Coulomb step, exact integrals of H100"] = coulomb_rate(operator, 2 * operator.length**2)
    print(f"DGEMM: {dgemm / 1e9:.1f} GFlop/s")
    for work, rate in found.items():
        print(f"{work}: {rate / 1e9:.1f} GFlop/s, {rate / dgemm:.0%} of DGEMM")


def converged_runs():
    ck.gf2(mean_field("H2"), beta=50)  # loads the kernels
    for name, beta in (("water", 100), ("H30", 50)):
        start = mean_field(name)
        seconds = least_time(lambda: ck.gf2(start, beta=beta, threads=1), 1)  # noqa: B023
        print(f"exact GF2 of {name}, converged: {seconds:.1f} CPU s")


if __name__ == "__main__":
    with threadpool_limits(1):
        rates()
        converged_runs()
