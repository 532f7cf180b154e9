"""Settings that are valid in their own table, and yet conflict with another table."""

import re
from collections.abc import Collection

from flows.campaign.campaign import Campaign
from flows.campaign.complaints import blaming
from flows.campaign.settings import MOMENTUM_KEYS
from nlce.errors import InputError
from nlce.fitting.settings import FitSettings
from nlce.geometry.crystal import Crystal
from nlce.neutrons.settings import NeutronSettings
from nlce.parsing import suggestion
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
    for key in MOMENTUM_KEYS:
        for momentum in getattr(campaign.output, key) or ():
            if len(momentum) != lattice.dimension:
                raise InputError(
                    f"output.{key}: each k needs {lattice.dimension} numbers on this lattice, "
                    f"not {list(momentum)}"
                )
    if (across := campaign.output.k_across) and len(across) != (room := len(lattice.across)):
        cause = f"needs {room} number{'s' * (room > 1)}" if room else "leaves no direction"
        raise InputError(f"output.k_across: this lattice {cause} across its translations")
    if campaign.method_table.references != "infinite":
        _refuse_for_finite_systems(campaign)
    if campaign.fit:
        _refuse_unfit_fit(campaign, campaign.fit)
    if campaign.neutron:
        _refuse_unfit_neutrons(campaign, campaign.neutron)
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


def _refuse_for_finite_systems(campaign: Campaign) -> None:
    """Refuse what only an expansion can use."""
    output, lattice = campaign.output, campaign.model.geometry
    given = {f"output.{key}": getattr(output, key) for key in ("k_across", "hkl", "path")}
    for key, value in (given | {"neutron": campaign.neutron, "fit": campaign.fit}).items():
        if value:
            raise InputError(f"{key}: [{campaign.kind}] has no use for it; [expansion] has")
    if isinstance(lattice, Crystal) and lattice.is_centred:
        raise InputError(
            f"model.lattice: the cell of {lattice.name} is centred, and [{campaign.kind}] counts "
            "primitive cells; give the crystal in one of those"
        )


def _refuse_unfit_neutrons(campaign: Campaign, neutron: NeutronSettings) -> None:
    model, key = campaign.model, "neutron.ion" if neutron.ion else "neutron.form_factor"
    if model.exchange is None:
        raise InputError("neutron: this table needs a model that is given by `exchange`")
    if neutron.form_factors and isinstance(model.lattice, str):
        raise InputError(
            f"{key}: a form factor needs lengths in ångströms, which a lattice by name lacks; give "
            "model.lattice a cell or a crystal"
        )
    if len(neutron.form_factors) not in (0, 1, max(model.site_kinds) + 1):
        raise InputError(f"{key}: give one, or one for each of {model.kinds_text}")
    _refuse_without_bands(campaign, "neutron")


def _refuse_unfit_fit(campaign: Campaign, fit: FitSettings) -> None:
    sweeps, modes, dimension = campaign.model.sweeps(), fit.modes, campaign.zone.dimension
    for name in (name for name in fit.free if name not in sweeps):
        hint = suggestion(name, sweeps) if sweeps else "name it in model.couplings"
        raise InputError(f"fit.free: the model has no coupling {name}; {hint}")
    swept = [name for name, values in sweeps.items() if len(values) > 1]
    for name in (*swept, *campaign.options[0][0], *campaign.solvers[0][0]):
        raise InputError(
            f"fit: a fit starts from one point, and {name} is swept; give it one value"
        )
    if campaign.device:
        raise InputError(
            "device: a fit tries dozens of points, and each would cost a whole budget. Fit without "
            "this table, and then measure the fitted couplings with `nlce run`"
        )
    if (given := modes.hkl.shape[1]) < dimension:
        raise InputError(
            f"fit.data: this lattice has {dimension} dimensions, so the modes need the column "
            + " and the column ".join("hkl"[given:dimension])
        )
    if len(modes.h) < (needed := len(fit.free) + (modes.error is None)):
        raise InputError(
            f"fit.data: {len(fit.free)} couplings need {needed} modes at least, and there are "
            f"{len(modes.h)}"
        )
    _refuse_without_bands(campaign, "fit")


def _refuse_without_bands(campaign: Campaign, table: str) -> None:
    """Refuse a solver that finds only the ground state, for a table that needs the bands."""
    are_green = all(campaign.method_table.is_green(options) for _, options in campaign.options)
    if not (are_green or all(solver.finds_band for _, solver in campaign.solvers)):
        raise InputError(f'solver.cost: "energy" finds no bands, and [{table}] needs them')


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
