"""The names by which people head the columns of spectra, kernels and scaling tables."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

# For each kind of table, its columns with their other names, in order of preference.
Vocabulary = Mapping[str, Sequence[str]]

SPECTRUM: Vocabulary = {
    "omega": (
        *("ω", "w", "frequency", "freq", "angular_frequency", "wavenumber", "nu", "ν"),
        *("energy", "e", "hw", "hbar_omega", "ħω"),
    ),
    "j": (
        *("j_omega", "j_w", "jw", "jomega", "spectral_density", "spectraldensity"),
        *("spectral_function", "spectrum", "density", "re_j", "rej"),
    ),
}
KERNEL: Vocabulary = {
    "tau": ("τ", "t", "time", "imaginary_time"),
    "k": (
        *("kernel", "k_tau", "ktau", "re_k", "rek", "k_re", "k_real", "real_k", "re_kernel"),
        *("re", "real"),
    ),
}
MATSUBARA: Vocabulary = {
    "matsubara": (
        *("m", "n", "matsubara_frequency", "frequency", "freq"),
        *(
            f"{prefix}{stem}{index}"
            for stem in ("omega", "ω", "w", "nu", "ν")
            for prefix in ("", "i", "i_")
            for index in ("", "_m", "_n", "m", "n")
        ),
    ),
    "k": (*KERNEL["k"], "k_iw", "k_iomega", "k_m", "k_n"),
}
SCALING: Vocabulary = {
    "length": (
        *("l", "size", "system_size", "linear_size", "lattice_size", "len", "lx", "l_x"),
        *("n", "sites", "n_sites", "nsites"),
    ),
    "beta": ("β", "inverse_temperature", "inv_temp", "1/t"),
    "temperature": ("temp", "t", "kt", "kbt"),
    "alpha": ("α",),
    **{f"{stem}_{axis}": (stem + axis,) for stem in ("h", "j") for axis in ("x", "y", "z", "xy")},
}

ERRORS = (
    *("error", "err", "errors", "stderr", "std_err", "std_error", "sem", "std", "sd", "sigma"),
    *("σ", "unc", "uncertainty", "errorbar", "error_bar", "±", "+/_"),
)
ERROR_PREFIXES = (*ERRORS, "d", "delta", "δ")
MEANS = re.compile(r"^(?:mean|avg)_|_(?:mean|avg|value)$")

# How the headings of observables start: for each kind, and in the order in which they are analysed.
KINDS_OF_HEADINGS = {
    "extensive": ("chi_", "structure_", "stiffness", "photon_number"),
    "ratio": ("r_", "c_ratio", "binder", "correlation_ratio"),
}
USUAL_OBSERVABLES = {
    "beta": ("chi_xy", "chi_z", "chi_x", "chi_y", "binder", "r_", "c_ratio"),
    "length": ("binder", "correlation_ratio", "chi_xy"),
}

BRACKETS = re.compile(r"\[([^\]]{0,40})\]|\(([^()]{0,40})\)")
FUNCTION = re.compile(rf"^(re|im|{'|'.join(ERRORS[:-1])})[(\[](.{{1,40}})[)\]]$")
UNIT = re.compile(
    r"(?:_in_|_?/_?|_)((?:1/)?(?:[mμµuk]?ev|[tgmk]?hz|cm\^?_?1?|k|kelvin|a\.?u\.?|[fpn]s|ha|ry))$"
)


class Heading(NamedTuple):
    spelling: str  # in lower case, with _ for spaces and hyphens
    stem: str  # less any unit or argument
    unit: str


def with_units_attached(line: str) -> str:
    """Keeps "omega [meV]" in one piece in a header whose columns are separated by spaces."""
    line = BRACKETS.sub(lambda match: match[0].replace(" ", ""), line)
    line = re.sub(r"(?<=\S)[ \t]{1,8}\(([^()]{0,40})\)", r"[\1]", line)
    return re.sub(r"(?<=\S)[ \t]{1,8}(?=\[)", "", line)


def _heading(cell: str) -> Heading:
    spelling = re.sub(r"[\s-]+", "_", cell.lower())
    name = re.sub(r"^\d{1,3}[:.)]_?(?=\D)", "", spelling).replace("\\", "").replace("$", "")
    name = FUNCTION.sub(r"\1_\2", name)
    units = [square or round_ for square, round_ in BRACKETS.findall(name)]
    stem = re.sub(r"[_.]+", "_", BRACKETS.sub("_", name)).strip("_")
    is_argument = "[" not in name and "_(" not in name
    return Heading(spelling, stem, "" if is_argument or not units else units[-1])


def name_columns(
    cells: Sequence[str], vocabulary: Vocabulary, asked: Collection[str] = ()
) -> tuple[list[str], dict[str, str]]:
    """Returns the usual name of each column, and the units that the header gives.

    The error of a column X is named X_error. A name that the user has `asked` for is kept.
    """
    headings = [_heading(cell) for cell in cells]
    names = [_own_name(heading, asked) for heading in headings]
    names = [
        heading.spelling if names.count(name) > 1 else name
        for name, heading in zip(names, headings, strict=True)
    ]
    units = {column: heading.unit for column, heading in enumerate(headings)}
    stems = [heading.stem for heading in headings]
    for usual, others in vocabulary.items():
        free = [n for n, name in enumerate(names) if name not in vocabulary and name not in asked]
        found = None if usual in names else _column_of(stems, free, [usual, *others])
        if found is not None:
            names[found] = usual
            if stems[found] not in (usual, *others) and (unit := UNIT.search(stems[found])):
                units[found] = unit[1]
    _name_errors(names, headings, vocabulary, asked)
    return names, {names[column]: unit for column, unit in units.items() if unit}


def usual_name(name: str, vocabulary: Vocabulary) -> str:
    """Returns what a column that is headed so may have been renamed to."""
    return next((usual for usual, others in vocabulary.items() if name in others), name)


def guess_observable(name: str) -> tuple[str, str]:
    """Returns the kind and the axis that an unknown heading suggests."""
    kind = next((k for k, starts in KINDS_OF_HEADINGS.items() if name.startswith(starts)), "other")
    axis = name.rpartition("_")[2]
    return kind, axis if axis in ("x", "y", "z", "xy") else ""


def usual_column(measured: Collection[str], size: str) -> str:
    """Chooses what to analyse in a table that names no model."""
    starts = USUAL_OBSERVABLES[size]
    usual = (name for start in starts for name in measured if name.startswith(start))
    return next(usual, next(iter(measured)) if len(measured) == 1 else "chi_xy")


def _own_name(heading: Heading, asked: Collection[str]) -> str:
    if heading.spelling in asked:
        return heading.spelling
    name = heading.stem if heading.unit or heading.stem in asked else heading.spelling
    return name if name in asked else MEANS.sub("", name)


def _column_of(stems: list[str], free: list[int], spellings: list[str]) -> int | None:
    for spelling in spellings:
        for column in free:
            if spelling in (stems[column], UNIT.sub("", stems[column])):
                return column
    return None


def _name_errors(
    names: list[str], headings: list[Heading], vocabulary: Vocabulary, asked: Collection[str]
) -> None:
    """An error names its column, as in dK or K_err, or else follows it under a bare word."""
    owners = {other: usual for usual, others in vocabulary.items() for other in others}
    owners = {other: usual for other, usual in owners.items() if usual in names}
    for name, heading in zip(names, headings, strict=True):
        owners |= dict.fromkeys((heading.stem, heading.spelling, name), name)
    taken = set(names)
    for column, heading in enumerate(headings):
        if names[column] in asked or names[column] in vocabulary:
            continue
        spellings = (*_errors_of(heading.spelling), *_errors_of(heading.stem))
        owner = next((owners[each] for each in spellings if each and each in owners), None)
        if owner is None and column and heading.stem in ERRORS:
            # In a scaling table, a "sigma" behind the size or a coupling is a parameter.
            is_parameter = vocabulary is SCALING and names[column - 1] in (*vocabulary, "s")
            is_error = names[column - 1].endswith("_error")
            owner = None if is_parameter or is_error else names[column - 1]
        if owner and owner != names[column] and f"{owner}_error" not in taken:
            names[column] = f"{owner}_error"
            taken.add(names[column])


def _errors_of(name: str) -> list[str]:
    """Returns the names whose error this one could be."""
    before = [name.removesuffix(word) for word in ERRORS if name.endswith(word)]
    after = [name.removeprefix(word) for word in ERROR_PREFIXES if name.startswith(word)]
    return [each.strip("_") for each in before + after]
