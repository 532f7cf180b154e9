"""Campaigns on simulated devices."""

from pathlib import Path

import numpy as np
import pytest

from flows.engine.preparation import prepare_run
from flows.history import History
from flows.plan import describe_plan
from flows.reduction import reduced_dataset
from flows.studies.ledger import Ledger
from flows.studies.measuring import measuring
from nlce.errors import InputError
from quantum.providers.sampling import Device
from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.sources import subject_of
from tests.support import solve

MODEL = {"name": "tfim", "lattice": "chain", "J": 0.5, "hl": 0.1}
PAIR = {"model": MODEL, "expansion": {"max_sites": 2}}
ENERGY = PAIR | {"solver": {"cost": "energy"}}


def aer(shots=20_000, **keys):
    return {"backend": "aer", "shots": shots} | keys


def noise(result, name="omega"):
    return result[f"{name}_error"].sel(error="statistical").values


def rms(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


@pytest.fixture
def sampled(monkeypatch):
    """The qubits and shots of every batch that reaches the device."""
    sample, calls = Device.sample, []

    def spy(self, name, qubits, probes, shots, *more):
        calls.append((qubits, int(shots.sum())))
        return sample(self, name, qubits, probes, shots, *more)

    monkeypatch.setattr(Device, "sample", spy)
    return calls


@pytest.mark.slow
def test_error_bars_cover_the_noiseless_value():
    case = PAIR | {"solver": {"seed": list(range(12)), "exact_up_to": 1}}
    measured = solve(**case, device=aer(10_000))
    pulls = (measured.omega - solve(**case).omega).values / noise(measured)
    assert 0.6 < rms(pulls) < 1.4
    assert np.mean(np.abs(pulls) < 2) > 0.85


@pytest.mark.slow
def test_more_shots_add_a_batch_and_the_error_falls_as_their_root(sampled):
    first = solve(**PAIR, device=aer(80_000))
    (plan,) = describe_plan(PAIR | {"device": aer(320_000)}, "store", ())["device"]
    second = solve(**PAIR, device=aer(320_000))
    assert plan["stored_shots"] == first.shots.item() <= 80_000
    assert sum(shots for _, shots in sampled) == second.shots.item() <= 320_000
    assert sum(planned["shots"] for planned in plan["clusters"]) == second.shots.item()
    assert rms(noise(first)) / rms(noise(second)) == pytest.approx(2, rel=0.15)
    assert plan["expected_error"] == pytest.approx(rms(noise(second)), rel=0.2)
    assert solve(**PAIR, device=aer(320_000)).attrs["solved"] == 0


@pytest.mark.slow
def test_only_clusters_that_count_are_measured_and_larger_ones_reuse_them(sampled):
    case = ENERGY | {"solver": {"cost": "energy", "exact_up_to": 2}}
    solve(**case | {"expansion": {"max_sites": 3}}, device=aer())
    assert [qubits for qubits, _ in sampled] == [3]
    result = solve(**case | {"expansion": {"max_sites": 4}}, device=aer(30_000))
    assert [qubits for qubits, _ in sampled] == [3, 4]
    assert sum(shots for _, shots in sampled) == result.shots.item() <= 30_000


@pytest.mark.slow
def test_an_empty_store_gives_the_same_numbers():
    one, other = (solve(store, **ENERGY, device=aer()) for store in ("one", "other"))
    assert one.energy_per_site.item() == other.energy_per_site.item()
    assert noise(one, "energy") == noise(other, "energy")


@pytest.mark.slow
def test_remeasuring_keeps_the_earlier_measurements():
    found = [
        solve(**ENERGY, device=aer(shots, remeasure=True)).energy_per_site.item()
        for shots in (2000, 2000, 4000)
    ]
    assert len(set(found)) == 3
    store = Store.open("store")
    for epoch, energy in enumerate(found):
        again = reduced_dataset(History(store).study(epoch=epoch), Ledger(store))
        assert again.energy_per_site.item() == energy


@pytest.mark.slow
def test_mitigation_halves_the_bias_and_readout_correction_needs_no_shots():
    case = {"model": MODEL, "cluster": {"cells": [3]}, "solver": {"cost": "energy"}}
    device = {"backend": "fake_kingston", "shots": 400_000}
    raw = solve(**case, device=device | {"readout_correction": False})
    corrected, best = solve(**case, device=device), solve(**case, device=device | {"zne": True})
    assert corrected.attrs["solved"] == 0
    exact = solve(**case).ground_energy
    bias = [abs(result.ground_energy - exact).item() for result in (raw, corrected, best)]
    assert bias[1] < bias[0]
    assert bias[2] < bias[0] / 2
    assert "device.noise_correction = true" in best.warnings.item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "name"),
    [
        (PAIR | {"solver": {"cost": "variance-1qp"}}, "omega"),
        ({"cluster": {"cells": [3]}, "solver": {"ansatz": "qca"}}, "excitations"),
        ({"wannier": {"sites": 4, "restarts": 1, "layers": 3}}, "omega"),
    ],
)
def test_every_kind_of_campaign_agrees_with_the_noiseless_one(tables, name):
    case = {"model": MODEL | {"J": 0.3, "hl": 0.0}} | tables
    measured, noiseless = solve(**case, device=aer(100_000)), solve(**case)
    error = noise(measured, name)
    assert (np.abs(measured[name] - noiseless[name]).values < 4 * error).all()
    assert 0 < error.min() <= error.max() < 0.3
    assert "device-bias" not in measured.warnings.item()


def test_measured_levels_agree_with_the_noiseless_ones_and_lost_ones_are_named():
    case = {"model": {"lattice": "chain", "J": 0.3}}
    case["tangent"] = {"cells": [3], "layers": 2, "insert": "last"}
    measured, noiseless = solve(**case, device=aer(200_000)), solve(**case)
    error = noise(measured, "energy")[0]
    bound = 4 * error + measured.energy_error.sel(error="solver").values[0]
    assert (abs(measured.energy[0] - noiseless.energy[0, : len(error)]).values < bound).all()
    assert abs(measured.ground_energy - noiseless.ground_energy) < 4 * error[0] < 0.1
    assert 4 <= len(error) < noiseless.sizes["level"]
    assert "levels-lost-in-noise" in measured.warnings.item()


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["energy", "trace", "variance"])
def test_training_on_the_device_lowers_the_true_cost(cost, sampled):
    solver = {"cost": cost, "max_iterations": 0, "start": "ramp", "restarts": 0}
    device = aer(200_000, train="device", train_steps=4, train_share=0.9)
    case = {"model": MODEL, "cluster": {"cells": [2]}, "solver": solver | {"layers": 2}}
    result, run = (
        solve(**case, device=device),
        prepare_run(case | {"device": device}, store="store"),
    )
    ((series, tuned, _),) = measuring(run.study, 0, run.ledger).counts
    solve(**case | {"solver": {"cost": cost, "layers": 2}})
    best = prepare_run(case | {"solver": {"cost": cost, "layers": 2}}, store="store")
    ((_, converged),) = best.study.sources(0, best.ledger)
    records = run.ledger.get(series.source.training), tuned, best.ledger.get(converged.training)
    true_cost = subject_of(series.source, tuned).simulated_cost()
    before, after, least = (true_cost(record.arrays["angles"])[0] for record in records)
    assert after - least < (before - least) / 2
    assert sum(shots for _, shots in sampled) == result.shots.item() <= 200_000


def test_max_tasks_caps_the_device_and_nothing_else():
    class Wide:
        workers = 4

        def __init__(self):
            self.running, self.most = [], {False: 0, True: 0}

        def has_room(self, job):
            return True

        def submit(self, batch, priority, session):
            [job] = batch
            self.running.append(job)
            kind = job.problem.on_device
            self.most[kind] = max(self.most[kind], len(self.running))

        def next_finished(self):
            job = self.running.pop(0)
            assert all(other.problem.on_device == job.problem.on_device for other in self.running)
            outcome = execute(job, run.store)
            assert outcome == Outcome("solved", seconds=outcome.seconds)
            return [(job, outcome)]

    case = ENERGY | {"solver": {"cost": "energy", "seed": [0, 1]}}
    run, executor = prepare_run(case | {"device": aer(1000, max_tasks=3)}, store="store"), Wide()
    run.schedule.run(executor, run.observe)
    assert executor.most == {False: 4, True: 3}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"device": aer(100)}, "device.shots: measuring .* circuits needs"),
        ({"device": aer(5000, train="device")}, "training needs .* lower train_steps"),
        ({"device": {"backend": "fake_kingstn"}}, "there is no fake_kingstn.*fake_kingston"),
        ({"device": {"backend": "fake_manila"}, "expansion": {"max_sites": 6}}, "has 5 qubits"),
        ({"device": aer(), "expansion": {"max_sites": 24}, "model": MODEL | {"hl": 0}}, "23 sites"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_any_work(tables, message):
    with pytest.raises(InputError, match=message):
        solve(**PAIR | tables)
    assert not Path("store").exists()
