"""The lines that a run prints."""

from collections.abc import Iterator

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._error.accuracy import Accuracy

_REASONS = {
    "zero_goal": ": a goal is zero within its bound, so it has no relative accuracy",
    "rounding": ": the accuracy is beyond what rounding allows",
}


def level_line(step: Step) -> str:
    """Describe a finished level."""
    if step.accuracy is None:
        size = f"estimate {step.estimate.size:.3e}"
    elif step.accuracy.outlook and not step.accuracy.is_checked:
        size = f"expected relative bound {step.accuracy.outlook.size:.1e}"
    elif measurements := step.accuracy.outcome.measurements:
        size = "  ".join(f"{name} {found}" for name, found in measurements.items())
    else:
        size = f"relative bound {step.accuracy.size:.3e}"
    error = "" if step.error is None else f"  error {step.error:.3e}"
    return (
        f"level {step.number:3}  dofs {step.n_dofs:7}  {size}{error}"
        f"  iterations {step.solution.iterations:2}  {step.seconds:6.2f} s"
    )


def last_line(stopped_by: str, aim: str | None) -> str:
    """Say why the run ended. `aim` is "tolerance" or "accuracy", if it had one."""
    short = f", before the {aim} was reached" if aim and stopped_by != aim else ""
    return f"stopped by {stopped_by}{_REASONS.get(stopped_by, short)}"


def result_lines(accuracy: Accuracy) -> Iterator[str]:
    """Give the bound and each goal's value, with what is only estimated."""
    verdict = accuracy.certificate.verdict
    yield f"relative bound of the energy error: {verdict.relative_bound:.2e}"
    yield from (f"  not guaranteed: {caveat}" for caveat in verdict.caveats)
    for name, found in accuracy.outcome.measurements.items():
        yield f"{name} = {found}"
        yield from (f"  not guaranteed: {c}" for c in found.caveats if c not in verdict.caveats)
