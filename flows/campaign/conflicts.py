"""Settings that are valid in their own table, and yet conflict with another table."""

import re
from collections.abc import Collection

from flows.campaign.campaign import Campaign
from flows.campaign.complaints import blaming
from nlce.errors import InputError
from quantum.settings import SolverSettings

# A result holds couplings beside its own columns. Each of those is one of these words, or starts
# with one and an underscore.
_RESULT_WORDS = re.compile(
    "(axis|band|critical|energy|error|evaluations|excitations|fourier|from|gap|ground|hop|hopping"
    "|k|level|magnetisation|matrix|max|mean|momentum|noise|omega|order|parity|phase|phases|point"
    "|pole|residual|restart|shots|site|spectral|spectrum|spin|state|to|two|warnings|weight)(_.*)?"
)


def refuse_conflicts(campaign: Campaign, sweepable: Collection[str]) -> None:
    """Raise an InputError for the first conflict. No coupling may be named as a `sweepable` key."""
    lattice, options = campaign.model.geometry, campaign.options[0][1]
    for name in campaign.model.couplings:
        if _RESULT_WORDS.fullmatch(name) or name in (*SolverSettings.model_fields, *sweepable):
            raise InputError(
                f"model.couplings.{name}: results use this name for something else; "
                f"call the coupling {name.capitalize()}, for example"
            )
    for momentum in campaign.output.k_over_pi or ():
        if len(momentum) != lattice.dimension:
            raise InputError(
                f"output.k_over_pi: each k needs {lattice.dimension} numbers on this lattice, "
                f"not {list(momentum)}"
            )
    if (across := campaign.output.k_across) and len(across) != (room := len(lattice.across)):
        cause = f"needs {room} number{'s' * (room > 1)}" if room else "leaves no direction"
        raise InputError(f"output.k_across: this lattice {cause} across its translations")
    if campaign.output.k_across and campaign.method_table.references != "infinite":
        raise InputError(f"output.k_across: [{campaign.kind}] has no use for it; [expansion] has")
    is_green = campaign.method_table.is_green
    if "spectrum" in campaign.tables and not any(is_green(each) for _, each in campaign.options):
        raise InputError('spectrum: this table needs [expansion] with transformation = "green"')
    _refuse_unfit_reference(campaign)
    with blaming(campaign.kind):
        campaign.method_table.check(options, lattice)
    for key in campaign.options[0][0].keys() & campaign.solvers[0][0].keys():
        raise InputError(f"solver.{key}: it is swept in [{campaign.kind}] already")
    if campaign.device and all(solver.method == "ed" for _, solver in campaign.solvers):
        raise InputError('solver.method: "ed" has no circuits to run; remove the [device] table')
    trains_there = campaign.device and campaign.device.train == "device"
    if trains_there and any(solver.two_unitaries for _, solver in campaign.solvers):
        raise InputError('solver.cost: train = "device" takes "trace", "variance" or "energy"')


def _refuse_unfit_reference(campaign: Campaign) -> None:
    """Refuse a reference that does not fit the lattice, or that the kind of study cannot use."""
    model = campaign.model
    if campaign.method_table.references == "polarised":
        instead = "[expansion] and [cluster] take"
        if "reference" in campaign.tables:
            raise InputError(f"reference: [{campaign.kind}] has no use for it; {instead} one")
        if max(model.spins) > 1:
            raise InputError(f"model.spin: [{campaign.kind}] takes spins-1/2 only; {instead} any")
    with blaming("reference"):
        campaign.reference.check_fit(model.geometry, model.spins)
