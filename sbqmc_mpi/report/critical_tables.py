"""The analyses of a critical point as text for people."""

from dataclasses import astuple
from math import floor, log10

from sbqmc_mpi.critical.analysis import PhaseBoundary, ScalingAnalysis
from sbqmc_mpi.critical.crossings.crossing import CrossingAnalysis
from sbqmc_mpi.critical.exponents import MEASURED, RELATIONS, THEORY
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.rivals import KINDS
from sbqmc_mpi.report.tables import brief, percent, points_table, table, wrapped
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.text.numbers import listed, with_error

ORIGINS = {
    MEASURED: "Measured with the power set free",
    THEORY: "Exponents from theory",
    RELATIONS: "Exponents from scaling relations",
}
HEADINGS = {None: "The kind of the transition is open"} | {
    kind.name: f"The transition is {kind.noun}" for kind in KINDS
}


def _result(name: str, result: Extrapolated) -> str:
    if not result.total:
        return f"{name} = {result.mean:g} (not fitted)"
    digits = max(0, 1 - floor(log10(max(result.error, 1e-12))))
    mean, error, systematic = (f"{value:.{digits}f}" for value in astuple(result))
    return f"{name} = {mean} ± {error} (statistical) ± {systematic} (systematic)"


def _scaled(analysis: CrossingAnalysis | ScalingAnalysis) -> str:
    divisor = f" / {analysis.size}^{analysis.power:g}" if analysis.power else ""
    return analysis.observable + divisor


def crossing_text(analysis: CrossingAnalysis) -> str:
    def size(value: float) -> str:
        return f"{next(iter(analysis.label(value).values())):.4g}"

    kind, coupling = next(iter(analysis.label(1.0))), analysis.coupling
    scaled = _scaled(analysis)
    found = {c.size: with_error(c.mean, c.error) for c in analysis.crossings}
    found |= dict(analysis.skipped)
    lines = [
        f"Crossings of {scaled}, for sizes in the ratio {analysis.ratio:g}",
        "",
    ]
    lines += [
        f"{kind:>12}  {coupling}*",
        *(f"{size(k):>12}  {v}" for k, v in sorted(found.items())),
    ]
    if result := analysis.alpha_c:
        rows = (
            [
                size(w.smallest_size),
                str(w.crossings),
                with_error(w.alpha_c, w.error),
                f"{w.exponent:.2f}",
                f"{w.chi_squared:.1f}",
                percent(w.weight),
            ]
            for w in analysis.windows
        )
        header = [f"fit from {kind}", "crossings", f"{coupling}_c", "exponent", "chi^2", "weight"]
        lines += ["", *table(header, rows), ""]
        lines.append(_result(f"{coupling}_c", result))
    return "\n".join(lines)


def fit_text(found: ScalingAnalysis | PhaseBoundary) -> str:
    return _boundary_text(found) if isinstance(found, PhaseBoundary) else _scaling_text(found)


def _scaling_text(analysis: ScalingAnalysis) -> str:
    coupling, factor = analysis.coupling, analysis._scaling.universality.factor
    scaled = f"{factor} {_scaled(analysis)}" if factor else _scaled(analysis)
    lines = [f"Scaling of {scaled} in {coupling}"]
    if others := analysis.observables[1:]:
        lines += wrapped(f"It is fitted together with {listed(others)}.")
    lines.append("")
    if analysis.stable_fixed_point is not None:
        lines += [f"A stable fixed point lies near {coupling} = {analysis.stable_fixed_point:.2g}."]
    if not analysis.alpha_c:
        return "\n".join([*lines, f"No critical {coupling} is found."])
    lines += wrapped(f"{HEADINGS[analysis.transition]}: {analysis.evidence}.")
    lines += wrapped(
        f"Of {len(analysis._scaling.data)} points, {analysis.fitted_points} are near enough to "
        f"count in full. They have chi^2 = {analysis.chi_squared:.1f} for {analysis.freedom:.1f} "
        "degrees of freedom."
    )
    if analysis.corrections:
        rows = (
            [c.name, brief(c.alpha_c), brief(c.inverse_nu), percent(c.weight)]
            for c in analysis.corrections
        )
        lines += ["", *table(["slowest correction", f"{coupling}_c", "1/nu", "weight"], rows)]
    results = {f"{coupling}_c": analysis.alpha_c, **analysis._exponents}
    lines += ["", *(_result(name, each) for name, each in results.items())]
    for origin, heading in ORIGINS.items() if analysis.exponents else ():
        found: dict[str, Extrapolated | None] = analysis.exponents or {}
        own = [
            f"{name} = {_exponent(found[name])}"
            for name in found
            if analysis.origins.get(name) == origin
        ]
        lines += wrapped(f"{heading}: {', '.join(own)}") if own else []
    return "\n".join(lines)


def _exponent(value: Extrapolated | None) -> str:
    return f"{value.mean:.4g}" if value and not value.total else brief(value)


def _boundary_text(found: PhaseBoundary) -> str:
    analyses = found.boundary
    exponents = dict.fromkeys(["1/nu", *(name for each in analyses for name in each._exponents)])
    rows = (
        [
            a.observable,
            brief(a.alpha_c),
            *(brief(a._exponents.get(name)) for name in exponents),
            a.transition or "-",
        ]
        for a in analyses
    )
    header = ["observable", f"{analyses[0].coupling}_c", *exponents, "transition"]
    lines = points_table([each.parameters for each in analyses], header, rows)
    return "\n".join([*lines, "", "The errors are the statistical and systematic ones together."])


def messages(found: ScalingAnalysis | PhaseBoundary) -> list[str]:
    if isinstance(found, ScalingAnalysis):
        return [found.message] if found.message else []
    return [f"{describe(a.parameters)}: {a.message}" for a in found.boundary if a.message]
