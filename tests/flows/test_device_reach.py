"""What a budget of seconds buys on a noisy device, and backends that are not IBM's."""

import numpy as np
import pytest

from flows.plan import describe_plan
from flows.reports.summary import total_error
from nlce.errors import InputError, WorkFailedError
from quantum.providers.custom import Custom
from tests.quantum import ion_trap
from tests.support import solve

CHAIN = {"model": {"lattice": "chain", "J": 0.5, "hl": 0.1}, "expansion": {"max_sites": 4}}
SQUARE = {"model": {"lattice": "square", "J": 0.2}, "expansion": {"max_sites": 4}}
TRIANGLE = {"model": {"lattice": "chain", "J": 0.3}, "cluster": {"cells": [3], "periodic": True}}
KINGSTON = {"backend": "fake_kingston", "mode": "batch", "qpu_seconds": 300}
IONS = {"backend": "tests.quantum.ion_trap:IonTrap", "shots": 40_000}


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


@pytest.mark.slow
@pytest.mark.parametrize("case", [CHAIN, SQUARE])
def test_learnt_noise_comes_off_and_the_errors_cover_what_is_left(case):
    exact, device = solve(**case, solver={"method": "ed"}).omega, KINGSTON | {"copies": 8}
    (plan,) = describe_plan(case | {"device": device | {"noise_correction": False}}, "s", ())[
        "device"
    ]
    result, raw = (
        solve(**case, device=device | keys) for keys in ({}, {"noise_correction": False})
    )
    assert raw.attrs["solved"] == 0
    assert rms(result.omega - exact) < min(0.1, rms(raw.omega - exact) / 2)
    for found in (result, raw):
        assert np.mean(abs(found.omega - exact).values < 2 * total_error(found.omega_error)) > 0.9
    assert 0.5 < rms(raw.omega_error.sel(error="device")) / rms(raw.omega - exact) < 2
    assert 1 / 3 < plan["expected_bias"] / rms(raw.omega - exact) < 3
    assert "device-bias" not in result.warnings.item()
    assert result.qpu_seconds_used.item() <= 300
    assert "The calibration of fake_kingston is from 20" in result.attrs["notes"]
    assert np.isnan(result.gap_extrapolated).all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"zne": True, "qubits": [1, 3, 4], "noise_correction": True}])
def test_trapped_ions_give_the_noiseless_levels(keys):
    ion_trap.JOBS.clear()
    result = solve(**TRIANGLE, device=IONS | keys)
    error = result.excitations_error.sel(error="statistical")
    assert (abs(result.excitations - solve(**TRIANGLE).excitations) < 4 * error).all()
    assert error.max() < 0.3
    circuits = [circuit for _, of_job in ion_trap.JOBS.values() for circuit in of_job]
    used = {c.find_bit(qubit).index for c in circuits for step in c.data for qubit in step.qubits}
    assert used == set(keys.get("qubits", used))
    assert np.isnan(result.qpu_seconds_used.item())


@pytest.mark.slow
def test_a_backend_that_finds_its_jobs_again_is_not_sent_them_twice(monkeypatch):
    ion_trap.JOBS.clear()
    with monkeypatch.context() as patch:
        patch.setattr(Custom, "_counts", lambda *_: 1 / 0)
        with pytest.raises(WorkFailedError):
            solve(**TRIANGLE, device=IONS)
    sent = set(ion_trap.JOBS)
    assert solve(**TRIANGLE, device=IONS).shots.item() <= IONS["shots"]
    assert set(ion_trap.JOBS) == sent != set()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"backend": "no_such_module:make"}, "cannot be imported"),
        ({"backend": "builtins:dict"}, "must return a Qiskit BackendV2, and has returned dict"),
        ({"backend": "tests.quantum.ion_trap:broken"}, "has raised RuntimeError; call it"),
        ({"backend": "qiskit.providers.basic_provider:BasicSimulator"}, "how many qubits it has"),
        ({"qubits": [0, 1, 6]}, "has no qubit 6"),
        ({"exclude_qubits": [0, 1, 2, 3]}, "device.exclude_qubits: .* has 2 qubits that are"),
        ({"twirling": True}, "needs Qiskit Runtime"),
        ({"qpu_seconds": 3}, "device.qpu_seconds: measuring .* circuits needs"),
    ],
)
def test_what_a_backend_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solve(**TRIANGLE, device=IONS | keys)


@pytest.mark.slow
@pytest.mark.parametrize("corrects", [True, False])
def test_measured_levels_have_a_device_error_each(corrects):
    case = {"model": TRIANGLE["model"], "tangent": {"cells": [3], "layers": 2, "insert": "last"}}
    result = solve(**case, device=KINGSTON | {"copies": 3, "noise_correction": corrects})
    assert (result.energy_error.sel(error="device") > 0).all()
    assert "device-bias" in result.warnings.item()
    deviation = abs(result.energy[0, :2] - solve(**case).energy[0, :2]).values
    assert (deviation < 3 * total_error(result.energy_error)[0, :2]).all()


@pytest.mark.slow
def test_the_correction_keeps_a_measured_band_even_in_k():
    case = {"model": TRIANGLE["model"], "wannier": {"sites": 4, "restarts": 1, "layers": 3}}
    result = solve(**case, device=KINGSTON | {"copies": 3, "qpu_seconds": 10_000})
    omega = result.omega.values.ravel()
    assert abs(omega[1] - omega[3]) < 5 * result.omega_error.sel(error="statistical").max() < 0.02
    deviation = abs(result.omega - solve(**case).omega).values
    assert (deviation < 2 * total_error(result.omega_error)).all()
