"""Regression on circular data: directions, headings, times of day and phases."""

from circreg import datasets
from circreg._errors import CircRegError, CircRegWarning
from circreg._version import __version__
from circreg.inference.degree import DegreeTest
from circreg.inference.equality import EqualityTest
from circreg.inference.likelihood_ratio import LikelihoodRatioTest
from circreg.inference.no_effect import NoEffectTest
from circreg.inference.parallelism import ParallelismTest
from circreg.inference.rotation import RotationTest
from circreg.inference.score import ScoreTest
from circreg.inference.wald import WaldTest
from circreg.models.model import Model
from circreg.models.results import Results
from circreg.models.trig import TrigRegression

trig = TrigRegression.from_formula
