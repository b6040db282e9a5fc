from .bayes import sample as sample
from .monotone import piecewise_monotone as piecewise_monotone
from .regression import LagFit as LagFit
from .regression import example_data as example_data
from .regression import fit as fit
