"""Open the results of earlier formats, with the numbers that they gave. No draw is ever touched."""

from pymc_fssm.components.fitted import Fitted
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.results.migrations.descriptions import migrate_description
from pymc_fssm.results.migrations.format_1_shape import Format1Shape

__all__ = ["migrate_curves", "migrate_description"]


def migrate_curves(curves: DrawnCurves, fitted: Fitted, version: int) -> DrawnCurves:
    """Give a result's curves the error of shape that its format had."""
    if version == 1:
        return curves._replace(shape_error=Format1Shape(curves, fitted).errors)
    return curves
