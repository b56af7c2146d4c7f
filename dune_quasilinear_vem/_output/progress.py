"""The lines that a run prints."""

from dune_quasilinear_vem._adaptivity.history import Limits, Step


def level_line(step: Step) -> str:
    """Describe a finished level."""
    error = "" if step.error is None else f"  error {step.error:.3e}"
    return (
        f"level {step.number:3}  dofs {step.n_dofs:7}  estimate {step.estimate.size:.3e}{error}"
        f"  iterations {step.solution.iterations:2}  {step.seconds:6.2f} s"
    )


def last_line(stopped_by: str, limits: Limits) -> str:
    """Say why the run ended."""
    missed = limits.tolerance is not None and stopped_by != "tolerance"
    return f"stopped by {stopped_by}" + (", before the tolerance was reached" if missed else "")
