import pytest


def test_water(cli, examples):
    outcome = cli("gf2", examples / "water.xyz", "--basis", "cc-pvdz", "--beta", 100, "--json")
    [found] = outcome.objects
    assert outcome.status == 0
    assert found["energy"]["value"] == pytest.approx(-76.229728, abs=1e-6)
    assert found["correlation_energy"]["value"] == pytest.approx(-0.2029408, abs=1e-6)
    assert found["hf_energy"]["value"] == pytest.approx(-76.0267871, abs=1e-7)
    assert -0.42 < found["chemical_potential"]["value"] < 0.18
    assert found["electrons"] == pytest.approx(10)
    assert (found["converged"], found["warnings"], found["format_version"]) == (True, [], 1)


def test_a_sampled_chain(cli, examples):
    flags = ["--basis", "sto-3g", "--beta", 50, "--stochastic", "--error", 0.003, "--seed", 0]
    outcome = cli("gf2", examples / "h30.xyz", *flags, "--json")
    energy = outcome.objects[0]["correlation_energy"]
    assert outcome.status == 0
    assert abs(energy["value"] + 0.3070567) < 3 * energy["error"] <= 0.009


@pytest.mark.parametrize("limit", [["--max-cycle", 2], ["--max-time", 1e-6]])
def test_an_unfinished_run_prints_its_result_with_status_3(cli, examples, limit):
    outcome = cli("gf2", examples / "water.xyz", "--basis", "sto-3g", "--beta", 100, *limit)
    assert outcome.status == 3
    assert "correlation energy" in outcome.out
    assert "warning:" in outcome.err


def test_the_water_dimer(cli, data):
    path = data / "molecules" / "water_dimer_s22.xyz"
    [found] = cli("mp2", path, "--basis", "6-31G", "--beta", 100, "--json").objects
    assert found["correlation_energy"]["value"] == pytest.approx(-0.2589786, abs=2e-6)
