"""Find the distribution of a table's curves: all that its figures leave open."""

from collections.abc import Sequence

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.interpolation.batches import Batch, figure_batches, share_batches
from pymc_fssm.curves.interpolation.drawing import TRANSITORY, Completion, stack_padded
from pymc_fssm.curves.interpolation.errors import Errors, find_errors
from pymc_fssm.curves.interpolation.typical import typical_means
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.increments import FEATURE_OFFSET

_GINI_EMPHASIS = 100.0  # assumed: so great that the first direction is the Gini's


def complete_shares(points: Array, x: Array, has_debts: bool, unit: float = 0.0) -> Completion:
    """Complete the curves through `points` (T, K) at `x`, as `share_batches` takes them."""
    batches = share_batches(points, x, has_debts, unit)
    return _assembled(batches, points, x, np.zeros(len(points), bool))


def complete_figures(data: LorenzData) -> Completion:
    """Complete each period's curve from its own figures. Its points must have no empty cell."""
    assert data.amounts is not None, "`complete_shares` takes the other tables"
    return _assembled(figure_batches(data), data.cumulative, data.x, data.amounts.known)


def complete_population(data: LorenzData, batches: Sequence[Batch], points: Array) -> Completion:
    """Complete `batches` of one period each, with their typical curves moved to `points` (T, K).

    A draw follows small moves of the points only, and a sample's may be far from the population's.
    Each curve keeps its sample's mean, whose error the model of the level weighs.
    """
    assert data.amounts is not None, "`complete_shares` takes the other tables"
    means = typical_means(data)
    in_money = data.amounts.known
    for batch in batches:
        t = batch.positions.item()
        batch.move_to(points[[t]], data.x, means[t] if in_money[t] else 1.0)
    return _assembled(batches, points, data.x, in_money)


def _transitory_directions(batches: Sequence[Batch], errors: Sequence[Errors]) -> Array:
    """Return the directions (N, TRANSITORY) of the standard normals that matter most."""
    effects = np.array([part.effects for part in errors])
    effects /= np.linalg.norm(effects, axis=1, keepdims=True) + 1e-300
    effects = np.tensordot([len(batch.positions) for batch in batches], effects, 1)
    effects[:, 0] *= _GINI_EMPHASIS
    vectors = np.linalg.svd(effects, full_matrices=False)[0][:, :TRANSITORY]
    return vectors * np.where(effects[:, 0] @ vectors < 0, -1, 1)  # towards inequality


def _contrast_ranks(batch: Batch) -> Array:
    layout = batch.layout
    upper, lower = layout.contrasts
    ranks = layout.low[upper], layout.high[upper], layout.low[lower], layout.high[lower]
    return np.column_stack([*ranks, lower >= 0])


def _nearest(known: Integers, periods: int) -> Integers:
    """Return which of the `known` periods is nearest to each period."""
    order = np.argsort(known)
    middles = (known[order][1:] + known[order][:-1]) / 2
    return order[np.searchsorted(middles, np.arange(periods))]


def _assembled(batches: Sequence[Batch], points: Array, x: Array, in_money: Flags) -> Completion:
    errors = [find_errors(batch, x) for batch in batches]
    sizes = np.array([batch.layout.rows.shape[::-1] for batch in batches])

    def side_by_side(arrays: list[Array]) -> Array:
        """Pad the columns of the increments, and those of the contrasts."""
        parts = [np.split(array, [n], axis=1) for array, n in zip(arrays, sizes[:, 0], strict=True)]
        return np.concatenate([stack_padded(half) for half in zip(*parts, strict=True)], axis=2)

    nearest = _nearest(np.concatenate([batch.positions for batch in batches]), len(points))
    layouts = np.repeat(np.arange(len(batches)), [len(batch.positions) for batch in batches])
    rises = np.vstack([batch.rises(points[batch.positions], x) for batch in batches])
    return Completion(
        x=x,
        layout=layouts[nearest],
        typical=stack_padded([row for batch in batches for row in batch.typical])[nearest],
        centre=np.log(rises + FEATURE_OFFSET)[nearest],
        scale=np.concatenate([part.scales for part in errors])[nearest],
        in_money=in_money,
        sizes=sizes,
        nodes=stack_padded([batch.layout.curves.nodes for batch in batches]),
        contrasts=stack_padded([_contrast_ranks(batch) for batch in batches]),
        has_debts=np.array([batch.layout.figures.has_debts for batch in batches]),
        first_rise=np.array([batch.first_rise for batch in batches]),
        poorest=np.array([batch.poorest for batch in batches]),
        freedom=stack_padded([batch.freedom for batch in batches]),
        root=side_by_side([part.root for part in errors]),
        slopes=stack_padded([part.slopes for part in errors]),
        transitory=_transitory_directions(batches, errors),
        persistent_share=reference().constants["persistent_share"],
    )
