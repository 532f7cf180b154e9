"""The words and symbols on figures: the model in the title, units, and the labels of curves.

Symbols are matplotlib's mathtext, between dollar signs. What a user has named stays outside them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from flows.reports.result import Result
from nlce.geometry.crystal import Crystal
from nlce.models.settings import ModelSettings
from nlce.models.strengths import components
from nlce.models.terms import TermSettings

_MODELS = {"tfim": "Transverse-field Ising model", "heisenberg": "Heisenberg model"}
_LATTICES = {"chain": "chain", "ladder": "two-leg ladder"}
_COUPLINGS = {"h": "$h$", "J": "$J$", "hl": "$h_l$"}
_METHODS = {"vqe": "VQE", "ed": "exact", "adiabatic": "adiabatic"}
_ABBREVIATIONS = {"hva": "HVA", "phva": "pHVA", "qca": "QCA", "pcat": "PCAT", "sw": "SW"}
_TERMS_PER_LINE = 3
_MOST_TERMS = 9
_MOST_COUPLINGS = 5
_LINE_LENGTH = 60


def as_text(text: str) -> str:
    """A user's text, made safe to stand beside mathtext and to be listed in a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _number(value: float) -> str:
    """A number for use inside mathtext, with its power of ten written out."""
    digits, _, power = f"{value:.6g}".partition("e")
    if not power:
        return digits
    factor = digits[:-1] if digits.lstrip("-") == "1" else digits + r"\times"
    return f"{factor}10^{{{int(power)}}}"


def symbol(model: ModelSettings, name: str) -> str:
    """The name of a coupling or of a setting, as a figure shows it."""
    if name not in model.sweeps():
        return name.replace("_", " ")
    if model.is_named:
        return _COUPLINGS.get(name, name)
    # In `terms = { XX = 0.1 }` the letters themselves name the coupling.
    return f"$c_{{{name}}}$" if isinstance(model.terms, dict) else as_text(name)


def axis_label(model: ModelSettings, name: str) -> str:
    """The label of an axis along which a coupling or a setting is swept, with its unit."""
    unit = _unit_text(model.unit_of(name)) if name in model.sweeps() else None
    return symbol(model, name) + f" ({unit})" * bool(unit)


def _unit_text(unit: str | None) -> str | None:
    return "cm$^{-1}$" if unit == "cm^-1" else unit


def value_text(name: str, value: Any) -> str:
    """The value of a setting as a figure shows it, such as "VQE" for "vqe"."""
    words = _METHODS if name == "method" else _ABBREVIATIONS
    return words.get(value, str(value).lower() if isinstance(value, bool) else str(value))


def settings_text(model: ModelSettings, settings: Mapping[str, Any]) -> str:
    """Couplings and settings as a label, such as "J = 0.3, VQE, 2 layers"."""
    parts = []
    for name, value in settings.items():
        if name in model.sweeps():
            unit = _unit_text(model.unit_of(name))
            parts.append(f"{symbol(model, name)} = ${_number(value)}$" + f" {unit}" * bool(unit))
        elif name == "layers":
            parts.append(f"{value} layer" + "s" * (value != 1))
        elif name == "gate_order":
            parts.append(f"{value} order")
        elif name in ("method", "hierarchy") or value in _ABBREVIATIONS:
            parts.append(value_text(name, value))
        else:
            parts.append(f"{symbol(model, name)}: {value_text(name, value)}")
    return ", ".join(parts)


def varying(result: Result, index: int) -> dict[str, Any]:
    """Those of a point's settings that differ between points.

    An exact point leaves out what only shapes circuits, since its numbers do not depend on that.
    """
    solver, idle = result.campaign.points[index].solver, set()
    if solver.method == "ed" and "method" in result.swept:
        idle = {*type(solver).model_fields, *result.campaign.method_table.circuit_keys} - {"method"}
    settings = result.settings[index]
    return {name: settings[name] for name in settings if name in result.swept and name not in idle}


def point_label(result: Result, index: int) -> str:
    """What sets a point apart from the others. A point that stands alone is named by its method."""
    method = {"method": result.campaign.points[index].solver.method}
    return settings_text(result.campaign.model, varying(result, index) or method)


def _unit_name(model: ModelSettings) -> str | None:
    """The coupling that is 1 throughout, and so serves as the unit of energy."""
    return next((name for name in ("h", "J") if model.sweeps().get(name) == (1.0,)), None)


def in_units(result: Result, energy: str) -> str:
    """The label of an axis that shows an energy: divided by the unit, if the model has one."""
    model = result.campaign.model
    if model.energy_unit:
        return f"{energy} ({_unit_text(model.energy_unit)})"
    return f"{energy} / {symbol(model, unit)}" if (unit := _unit_name(model)) else energy


def in_inverse_units(result: Result, density: str) -> str:
    """The label of a quantity per energy, such as S(k, ω)."""
    model = result.campaign.model
    if model.energy_unit:
        return f"{density} (per {_unit_text(model.energy_unit)})"
    return f"{symbol(model, unit)} {density}" if (unit := _unit_name(model)) else density


def _term_text(model: ModelSettings, term: TermSettings) -> str:
    """One term of H with its sign, such as "− 0.3 Σ⟨ij⟩ Xi Xj"."""
    name, sweeps = term.coupling, model.sweeps()
    if name and isinstance(model.terms, dict) and len(sweeps[name]) == 1:
        factor, name = sweeps[name][0], None
    else:
        factor = term.value({name: 1.0} if name else {})
    size = "" if abs(factor) == 1 else _number(abs(factor)) + r"\,"
    places = "i" if len(term.pauli) == 1 else r"\langle ij\rangle"
    if term.neighbour > 1:
        places += f"_{term.neighbour}"
    # A prime marks a sum over one chosen site or bond of each cell.
    total = r"\Sigma" + r"^\prime" * term.picks_one_place + f"_{{{places}}}"
    operator = "".join(f"{letter}_{site}" for letter, site in zip(term.pauli, "ij", strict=False))
    sign, coupling = "−" if factor < 0 else "+", symbol(model, name) if name else ""
    return f"{sign} " + f"${size}$" * bool(size) + rf"{coupling}$\,{total}\,{operator}$"


def _hamiltonian_lines(model: ModelSettings) -> list[str]:
    """H of a model that is given by its terms, a few terms to a line."""
    terms = list(dict.fromkeys(_term_text(model, term) for term in model.all_terms()))
    terms = terms[:_MOST_TERMS] if len(terms) <= _MOST_TERMS else [*terms[: _MOST_TERMS - 1], "+ …"]
    terms[0] = "$H$ = " + terms[0].removeprefix("+ ").replace("− ", "−", 1)
    starts = range(0, len(terms), _TERMS_PER_LINE)
    return [" ".join(terms[start : start + _TERMS_PER_LINE]) for start in starts]


def _strengths_text(strengths: Any) -> str:
    """A strength, a vector or a matrix as the file gives it."""
    if isinstance(strengths, tuple):
        return "(" + ", ".join(map(_strengths_text, strengths)) + ")"
    return as_text(strengths) if isinstance(strengths, str) else f"${_number(strengths)}$"


def _exchange_lines(model: ModelSettings) -> list[str]:
    """The distinct exchanges, the anisotropy and the field of a model in the exchange form."""
    entries = model.exchange or ()
    given: dict[str, list[Any]] = {
        "$J$": [entry.J for entry in entries],
        "DM": [entry.dm for entry in entries],
        "$D$": [table.D for table in model.anisotropies],
        "$E$": [table.E for table in model.anisotropies],
        "$A$": [table.A for table in model.anisotropies],
        "$B$" if model.energy_unit else "field": [model.field],
        "$g$": [model.g],
    }
    units = {"$B$": "T", "$g$": None}
    parts = []
    for name, strengths in given.items():
        if distinct := list(dict.fromkeys(filter(None, strengths))):
            text = ", ".join(map(_strengths_text, distinct[:_MOST_COUPLINGS])) + ", …" * (
                len(distinct) > _MOST_COUPLINGS
            )
            has_number = any(
                not isinstance(part, str) and part
                for each in distinct
                for part in components(each).values()
            )
            unit = _unit_text(units.get(name, model.energy_unit)) if has_number else None
            parts.append(f"{name} = {text}" + f" {unit}" * bool(unit))
    return _packed(parts, "; ")


def _packed(parts: Iterable[str], separator: str) -> list[str]:
    """The parts, joined into lines that fit above a figure."""
    lines = [""]
    for part in parts:
        if lines[-1] and len((lines[-1] + part).replace("$", "")) > _LINE_LENGTH:
            lines.append("")
        lines[-1] += separator * bool(lines[-1]) + part
    return lines


def _model_name(model: ModelSettings) -> str:
    if model.exchange is None:
        return _MODELS[model.name or "tfim"] if model.is_named else "Spin model"
    lengths = (f"{spin}/2" if spin % 2 else str(spin // 2) for spin in sorted(set(model.spins)))
    return f"Magnet with $S$ = {' and '.join(lengths)}"


def title(result: Result, *, with_system: bool = True) -> str:
    """The model and its lattice, and under them the fixed couplings and what was solved."""
    model = result.campaign.model
    if isinstance(model.lattice, str):
        lattice = _LATTICES.get(model.lattice, f"{model.lattice} lattice")
    elif isinstance(model.geometry, Crystal):
        lattice = f"space group {as_text(model.geometry.name)}"
    else:
        sites = result.lattice.cell_sites
        lattice = (
            f"{result.lattice.dimension}D lattice with {sites} site{'s' * (sites > 1)} per cell"
        )
    fixed = {key: values[0] for key, values in model.sweeps().items() if len(values) == 1}
    lines = [f"{_model_name(model)}, {lattice}"]
    if model.is_named:
        fixed = {key: value for key, value in fixed.items() if value or key == "J"}
    elif model.exchange is not None:
        lines += _exchange_lines(model)
    else:
        lines += _hamiltonian_lines(model)
        fixed = {} if isinstance(model.terms, dict) else fixed  # these stand in H as numbers
    couplings = settings_text(model, dict(list(fixed.items())[:_MOST_COUPLINGS]))
    couplings += ", …" * (len(fixed) > _MOST_COUPLINGS)
    system = result.layout.system(result.campaign.points[0].options) if with_system else ""
    lines += _packed(couplings.split(", "), ", ")
    lines[-1:] = _packed(filter(None, [lines[-1], system]), "; ")
    return "\n".join(filter(None, lines))
