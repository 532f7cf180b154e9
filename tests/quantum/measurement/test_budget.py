import numpy as np
import pytest

from nlce.errors import InputError
from quantum.measurement.billing import GRAIN, Tariff, packed
from quantum.measurement.budget import expected_error, share_out, share_out_seconds
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.sheet import Sheet
from quantum.settings import DeviceSettings
from tests.quantum.measurement.test_experiment import untrained
from tests.support import cluster


def sheets_for(settings):
    boxes = (cluster([sites], name="tfim", J=0.5, hl=0.1) for sites in (4, 3))
    subjects = (ClusterSubject(untrained(box), box.bare_states()) for box in boxes)
    sheets = [Sheet(subject.experiment(zne=False), settings.is_noisy) for subject in subjects]
    # As on a real cluster: a few circuits matter much, and many hardly at all.
    errors = [np.geomspace(5, 0.01, sheet.measured) for sheet in sheets]
    return sheets, errors, [np.zeros(len(sheet), int) for sheet in sheets]


def total(shots):
    return sum(of_subject.sum() for of_subject in shots)


@pytest.mark.parametrize("backend", ["aer", "fake_kingston"])
def test_the_budget_is_hard_and_well_spent_however_it_is_raised(backend):
    settings = DeviceSettings(backend=backend)
    sheets, errors, shots = sheets_for(settings)
    for budget in (10_000, 10_001, 10_100, 100_000, 103_000, 1_600_000, 10**9):
        more = share_out(sheets, errors, shots, budget - total(shots), settings)
        shots = [old + new for old, new in zip(shots, more, strict=True)]
        assert 0.8 * budget < total(shots) <= budget
        for sheet, new in zip(sheets, more, strict=True):
            assert not (new % GRAIN).any()
            assert new[sheet.measured : sheet.measured + 2].all() == (
                settings.is_noisy and new.any()
            )
        if budget >= 100_000:
            # What calibrates the noise is not there for the experiment itself.
            own = sum(of[: sheet.measured].sum() for sheet, of in zip(sheets, shots, strict=True))
            assert own > 0.8 * budget
            assert expected_error(errors, shots) < 1.1 * total(errors) / np.sqrt(own)


def test_stored_shots_count_toward_the_budget():
    settings = DeviceSettings(backend="aer")
    sheets, errors, nothing = sheets_for(settings)
    (first,) = share_out(sheets[:1], errors[:1], nothing[:1], 50_000, settings)
    assert total(share_out(sheets[:1], errors[:1], [first], 20_000 - first.sum(), settings)) == 0
    with pytest.raises(InputError, match=f"{first.sum():,} stored ones.*raise it by"):
        share_out(sheets, errors, [first, nothing[1]], 50_000 - first.sum(), settings)


@pytest.mark.parametrize("seconds", [12, 60, 600, 20_000])
def test_packed_jobs_hold_every_shot_within_the_limits_on_size_and_seconds(seconds):
    settings = DeviceSettings(backend="fake_kingston", mode="batch", qpu_seconds=seconds)
    (sheets, errors, nothing), tariff = sheets_for(settings), Tariff(0.00035, is_capped=True)
    shots = share_out_seconds(sheets, errors, nothing, (10**11, seconds), tariff, settings)
    jobs = []
    for sheet, wanted in zip(sheets, shots, strict=True):
        sent = np.zeros_like(wanted)
        for pack in packed(sheet.probes, wanted):
            sent[pack.probes] += pack.shots * np.array(pack.repeats)
            jobs.append(pack)
        assert (sent == wanted).all()
    assert max(pack.executions for pack in jobs) <= 10_000_000
    assert len(jobs) <= 2 + total(shots) // 10_000_000
    assert 0.85 * seconds < sum(map(tariff.limit, jobs)) <= seconds
