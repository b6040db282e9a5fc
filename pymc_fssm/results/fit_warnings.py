"""The warnings that a fit gave, which travel in its result."""

import json
from collections.abc import Mapping

# An attribute of the posterior, with a list of texts as JSON. Convergence has an attribute of its
# own, `convergence_problem`.
WARNINGS = "warnings"


def stored_warnings(attributes: Mapping) -> list[str]:
    """Return the warnings in a posterior's attributes."""
    return json.loads(attributes.get(WARNINGS, "[]"))
