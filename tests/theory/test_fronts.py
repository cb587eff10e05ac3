"""Miller's equation and its front, against independent solutions and simulations."""

import math

import numpy as np
import pytest
import torch
from scipy import integrate, optimize, stats
from support import assert_close

from gpusw import GpuswError, Network, graphs, pick, sir, spatial, theory

MODEL, KAPPA, DISC = sir.ContinuousSIR(1, 1), [3, 15], spatial.disc(0.01)


@pytest.mark.parametrize(("dim", "number", "speed"), [(2, 205.13, 0.093343), (1, 180.59, 0.106938)])
@pytest.mark.parametrize("kernel", [DISC, lambda d: d < 0.01], ids=["built in", "custom"])
def test_the_reference_waves(dim, number, speed, kernel):
    found = theory.wave(MODEL, KAPPA, kernel, dim=dim)
    assert (round(found.number, 2), round(found.speed, 6), found.r0) == (number, speed, 6.5)


@pytest.mark.parametrize(
    ("kernel", "dim", "transform"),
    [
        (spatial.gaussian(1), 2, lambda a: np.exp(a * a / 2)),
        (spatial.exponential(1), 1, lambda a: 1 / (1 - a * a)),
        (lambda d: np.exp(-d), 2, lambda a: (1 - a * a) ** -1.5),
    ],
)
def test_waves_with_closed_transforms(kernel, dim, transform):
    numbers = np.linspace(0.3, 0.99, 20_001)
    speed = (2 * (6.5 * transform(numbers) - 1) / numbers).min()
    assert theory.wave(MODEL, KAPPA, kernel, dim=dim).speed == pytest.approx(speed, rel=1e-7)


def test_no_finite_speed():
    heavy = [spatial.power_law(0.01, 9), spatial.small_world(0.01, 1e-9)]
    for kernel in (*heavy, lambda d: np.exp(-(d**0.8)), lambda d: 1 / (1 + d**3)):
        found = theory.wave(MODEL, KAPPA, kernel)
        assert found.speed == math.inf and "heavier than exponential" in str(found)
    assert "no finite variance" in str(theory.wave(MODEL, stats.pareto(1.5), DISC))
    assert theory.wave(MODEL, 1.9, DISC).speed == 0
    assert theory.wave(MODEL, KAPPA, spatial.small_world(0.01, 0)) == theory.wave(
        MODEL, KAPPA, DISC
    )


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("torus", [True, False])
def test_the_solver_equals_the_equation_written_with_a_matrix(dim, torus):
    cells, kappa, (beta, gamma) = 9, np.array([[3], [15]]), (0.7, 1.3)
    seeded = np.random.default_rng(1).random((cells,) * dim) ** 8 / 10
    options = {"initial": seeded, "times": [0.5, 1], "dim": dim, "torus": torus, "step": 0.01}
    found = theory.solve(sir.ContinuousSIR(beta, gamma), KAPPA, spatial.gaussian(0.12), **options)

    def along(offsets):
        edges = (np.abs(offsets) + np.array([-0.5, 0.5])[:, None, None]) / cells
        return np.diff(stats.norm.cdf(edges, scale=0.12), axis=0)[0]

    offsets = np.subtract.outer(range(cells), range(cells))
    f = along((offsets + 4) % cells - 4 if torus else offsets) / along(offsets)[4].sum()
    f, start = f if dim == 1 else np.kron(f, f), 1 - seeded.ravel()

    def change(_, theta):  # Miller's form, and what the walls of a box take from it.
        slope = (kappa * np.exp(-kappa * (1 - theta))).mean(0)
        return -beta * theta + gamma * (1 - theta) + beta * (f @ (start * slope) / 9 + 1 - f.sum(1))

    theta = integrate.solve_ivp(change, (0, 1), 0 * start + 1, t_eval=[0.5, 1], rtol=1e-9).y.T
    assert np.allclose(found.theta.flatten(1), theta, atol=3e-4)
    susceptible = start * np.exp(-kappa[:, None] * (1 - theta)).mean(0)
    assert np.allclose(found.susceptible.flatten(1), susceptible, atol=1e-3)


@pytest.mark.parametrize("kappa", [8, stats.gamma(2, scale=4), stats.poisson(8)])
def test_a_uniform_start_ends_at_the_final_size(kappa):
    def mean(function):
        return kappa.expect(function) if hasattr(kappa, "expect") else function(kappa)

    u = optimize.brentq(lambda u: u - (1 - mean(lambda k: k * np.exp(-k * u)) / 8) / 2, 0.01, 1)
    found = theory.solve(MODEL, kappa, spatial.disc(0.4), initial=1e-7, times=[16], dim=1, cells=4)
    assert found.recovered[0, 0] == pytest.approx(1 - mean(lambda k: np.exp(-k * u)), abs=2e-4)


@pytest.mark.parametrize("dim", [1, 2])
def test_refinement_converges_and_conserves(dim):
    def solve(cells, step):
        def bump(*axes):
            return 0.05 * np.exp(-sum((x - 0.5) ** 2 for x in axes) / 0.01)

        options = {"initial": bump, "times": [0.6], "dim": dim, "cells": cells, "step": step}
        return theory.solve(MODEL, KAPPA, spatial.gaussian(0.05), **options)

    shares = [float(solve(cells, 0.02).mean_curves["recovered"]) for cells in (16, 32, 64, 128)]
    gaps = np.abs(np.diff(shares))
    assert (gaps[1:] < gaps[:-1] / 3).all()  # Second order in space.
    # I has an equation of its own, so the sum is 1 only as far as the steps are right.
    solutions = [solve(32, step) for step in (0.04, 0.02, 0.01)]
    errors = [
        float((s.susceptible + s.infectious + s.recovered - 1).abs().max()) for s in solutions
    ]
    assert errors[2] < errors[1] / 10 < errors[0] / 100 and errors[2] < 1e-6


@pytest.mark.parametrize(("dim", "side", "end"), [(1, 2, 8), (2, 0.5, 2.4)])
def test_the_front_approaches_the_wave_speed(dim, side, end):
    start, times = pick.region([side / 2] * dim, 0.005), np.array([1, 2, 4, 8]) * end / 8
    options = {"initial": start, "times": times, "dim": dim, "side": side, "step": 0.04}
    found = theory.solve(MODEL, KAPPA, DISC, cells=4096 if dim == 1 else 200, **options)
    speeds = (
        np.diff(found.front(0.3)) / np.diff(times) / theory.wave(MODEL, KAPPA, DISC, dim=dim).speed
    )
    assert (np.diff(np.abs(speeds - 1)) < 0).all()
    assert abs(speeds[-1] - 1) < (0.02 if dim == 1 else 0.06)
    assert found.susceptible[-1].flatten()[0] == 1  # Rounding errors have started no outbreak.


@pytest.mark.parametrize(("dim", "sizes"), [(1, (300, 3000, 30_000)), (2, (1000, 6000, 36_000))])
def test_simulations_approach_the_equation_as_the_density_grows(dim, sizes):
    kernel, times = spatial.disc(0.03 if dim == 1 else 0.06), np.linspace(0, 2, 21)
    start = pick.region([0.5] * dim, 0.05 if dim == 1 else 0.1)
    limit = theory.solve(MODEL, KAPPA, kernel, initial=start, times=times, dim=dim, step=0.03)
    gaps = []
    for n in sizes:
        nets = (spatial.network(n, KAPPA, kernel, dim=dim, seed=seed) for seed in range(4))
        runs = (
            sir.simulate(net, MODEL, replicates=2, seed=1, sources=start, times=times)
            for net in nets
        )
        shares = torch.stack([each.mean_curves["infectious"] / n for each in runs]).mean(0)
        gaps.append(float((shares - limit.mean_curves["infectious"]).abs().max()))
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < gaps[0] / 5


def test_measured_front_speeds():
    grid = graphs.lattice(41 * 41, 1, dim=2, torus=True)
    line = Network.from_edges(
        [(i, i + 1) for i in range(99)], positions=np.arange(100)[:, None] / 4
    )
    runs = sir.simulate(line, sir.SI(0.5), replicates=400, seed=1, sources=[50], record="history")
    assert_close(theory.front_speed(runs, line), 0.5 / 4)
    # On a torus, with sources on both sides of the seam. Steps are Manhattan distances.
    runs = sir.simulate(grid, sir.SI(1), replicates=1, sources=[0, 40, 1], record="history")
    assert theory.front_speed(runs, grid).mean == pytest.approx(math.pi / 4, rel=0.03)
    with pytest.raises(GpuswError, match="no outbreak spread"):
        theory.front_speed(runs, grid, between=(50, 60))

    kernel, shares = spatial.disc(0.02), []
    for n in (3000, 30_000):
        net, start = spatial.network(n, KAPPA, kernel, dim=1, seed=1), pick.region([0.5], 0.01)
        runs = sir.simulate(net, MODEL, replicates=4, seed=1, sources=start, record="history")
        shares.append(
            theory.front_speed(runs, net).mean / theory.wave(MODEL, KAPPA, kernel, dim=1).speed
        )
    assert 0.5 < shares[0] < shares[1] < 1  # A finite density slows a front.


def test_long_jumps_are_those_of_a_simulation():
    kernel, n = spatial.small_world(0.1, 0.005), 50_000
    expected = theory.long_jumps(
        theory.solve(MODEL, 4, kernel, initial=0.1, times=[0, 0.02]), 0.1, n
    )
    net = spatial.network(n, 4, kernel, seed=1)
    options = {"sources": pick.random(fraction=0.1), "max_time": 0.02, "record": "history"}
    who = sir.simulate(net, MODEL, replicates=30, seed=1, **options).infector.numpy()
    gaps = np.abs(net.positions.numpy()[who] - net.positions.numpy())
    jumps = ((np.linalg.norm(np.minimum(gaps, 1 - gaps), axis=-1) >= 0.1) & (who >= 0)).sum(1)
    # So early, a jump infects unless it lands on a source.
    assert expected[0] == 0
    assert_close((0.9 * float(expected[1]), 0), jumps)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sir.SIR(0.5), {}, "needs sir.ContinuousSIR"),
        (MODEL, {"times": [2, 1]}, "must rise"),
        (MODEL, {"initial": 0}, "not all 0"),
        (MODEL, {"initial": pick.random(3)}, "pick.region"),
        (MODEL, {"step": 5}, "step must be"),
        (MODEL, {"cells": 10**7}, "GB"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(GpuswError, match=message):
        theory.solve(model, KAPPA, spatial.disc(0.3), **{"initial": 0.1, "times": [1]} | options)


@pytest.mark.parametrize("device", ["cpu", *["cuda"] * torch.cuda.is_available()])
def test_the_solver_keeps_to_its_device(device):
    options = {"initial": pick.region([0.5, 0.5], 0.2), "times": [0.2], "cells": 16, "torus": False}
    with torch.device("meta"):
        found = theory.solve(MODEL, KAPPA, spatial.disc(0.2), device=device, **options)
    plain = theory.solve(MODEL, KAPPA, spatial.disc(0.2), device="cpu", **options)
    torch.testing.assert_close(found.infectious, plain.infectious)
