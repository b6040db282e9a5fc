"""Open the results of earlier formats, with the numbers that they gave. No draw is ever touched."""

from dataclasses import replace

from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.saved_format import FORMAT_VERSION
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.curves.kinds import Polygons, Splines
from pymc_fssm.results.migrations.descriptions import migrate_description
from pymc_fssm.results.migrations.format_1_shape import Format1Shape
from pymc_fssm.results.migrations.format_2.assumed_shape import AssumedShape
from pymc_fssm.results.migrations.format_2.stored import stored_completion
from pymc_fssm.results.migrations.tabulated_ranks import with_tabulated_ranks

__all__ = ["migrate_curves", "migrate_description", "migrate_fitted"]


def migrate_fitted(fitted: Fitted, version: int) -> Fitted:
    """Tell the model how to read the completed curves of a result of this format."""
    return replace(fitted, earlier_completion=stored_completion) if version == 2 else fitted


def migrate_curves(curves: DrawnCurves, fitted: Fitted, version: int) -> DrawnCurves:
    """Give a result's curves the ranks and the error of shape that its format had."""
    if version == FORMAT_VERSION:
        return curves

    def period(t: int) -> PeriodCurves:
        found = curves.at(t)
        if isinstance(found.kind, Splines):  # a union was a polygon
            found = found._replace(kind=Polygons(found.knots))
        return with_tabulated_ranks(found)

    earlier = curves._replace(at=period)
    if version == 1:
        return earlier._replace(shape_error=Format1Shape(earlier, fitted).errors)
    if curves.shape_error:
        return earlier._replace(shape_error=AssumedShape(earlier, fitted).errors)
    return earlier
