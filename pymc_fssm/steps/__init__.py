"""PyMC step methods. Importing them lets `pm.sample` find them for this package's variables."""

from pymc.step_methods import STEP_METHODS

from pymc_fssm.steps.augmented import PoissonPGAugmentedStep
from pymc_fssm.steps.autoregression import TruncNormalARStep
from pymc_fssm.steps.discount import DiscountStep
from pymc_fssm.steps.ffbs import FFBSStep
from pymc_fssm.steps.joint import JointLaplaceStep
from pymc_fssm.steps.mixture import MixtureGibbsStep

__all__ = ["FFBSStep", "JointLaplaceStep", "PoissonPGAugmentedStep", "TruncNormalARStep"]

# In place: pm.sample holds its own reference to this list.
STEP_METHODS.extend(
    [
        JointLaplaceStep,
        PoissonPGAugmentedStep,
        TruncNormalARStep,
        FFBSStep,
        MixtureGibbsStep,
        DiscountStep,
    ]
)
