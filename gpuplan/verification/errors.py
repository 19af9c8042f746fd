"""How large a verification takes the errors of a loss model to be."""

from gpuplan.config import Correction, Verify
from gpuplan.problems.common.errors import CALIBRATED, ErrorRules

ASSUMED = "assumed"
_ASSUMED_DB = {"error_db": 5.5, "bias_db": 4.0}


def errors_to_verify(
    options: Verify, rules: ErrorRules, correction: Correction | None
) -> tuple[ErrorRules, str]:
    """Each as it is given, in `verify` or else in the rules; else as calibrated; else as assumed.

    With the least sure of their sources.
    """
    values, sources = {}, set()
    for name, assumed_db in _ASSUMED_DB.items():
        known = [
            ("given", getattr(options, name)),
            ("given", getattr(rules, name) if rules.errors_in_force else None),
            (CALIBRATED, getattr(correction, name, None)),
            (ASSUMED, assumed_db),
        ]
        source, values[name] = next((source, value) for source, value in known if value is not None)
        sources.add(source)
    return ErrorRules(**values), next(one for one in (ASSUMED, CALIBRATED, "given") if one in sources)
