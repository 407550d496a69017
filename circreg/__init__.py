"""Regression on circular data: directions, headings, times of day and phases.

The public interface is the names in ``__all__``, and those of ``datasets``, ``distributions``,
``graphics`` and ``sklearn``. Every other module is internal.
"""

from circreg import _former_modules, datasets, distributions, graphics  # noqa: F401
from circreg._errors import CircRegError, CircRegWarning
from circreg._version import __version__
from circreg.angles.correlation import corr
from circreg.angles.descriptive import describe
from circreg.angles.reading.files import read_table
from circreg.base.model import Model
from circreg.base.results import Results
from circreg.diagnostics.collinearity import vif
from circreg.inference.anova import anova
from circreg.inference.compare import compare
from circreg.inference.concentration import ConcentrationTest
from circreg.inference.contrasts import means, pairwise
from circreg.inference.curve import CurveTest
from circreg.inference.degree import DegreeTest
from circreg.inference.equality import EqualityTest
from circreg.inference.goodness_of_fit import GoodnessOfFitTest
from circreg.inference.homogeneity import HomogeneityTest
from circreg.inference.likelihood_ratio import LikelihoodRatioTest
from circreg.inference.many_rhythms.comparison import compare_rhythms
from circreg.inference.many_rhythms.rhythms import rhythms
from circreg.inference.no_effect import NoEffectTest
from circreg.inference.order import select_order
from circreg.inference.outlier import OutlierTest
from circreg.inference.overlap import overlap
from circreg.inference.parallelism import ParallelismTest
from circreg.inference.period import select_period
from circreg.inference.rotation import RotationTest
from circreg.inference.score import ScoreTest
from circreg.inference.uniformity import UniformityTest
from circreg.inference.wald import WaldTest
from circreg.inference.write_ups.dispatch import write_up
from circreg.models.consensus.model import ConsensusRegression
from circreg.models.cosinor.model import CosinorRegression
from circreg.models.decentred.model import DecentredRegression
from circreg.models.errors_in_variables.model import ErrorsInVariablesRegression
from circreg.models.glm.model import CircularGLM
from circreg.models.kernel.model import KernelRegression
from circreg.models.mixture.model import MixtureRegression
from circreg.models.mobius.model import MobiusRegression
from circreg.models.projected_normal.model import ProjectedNormalRegression
from circreg.models.trig.model import TrigRegression
from circreg.storage import load

consensus = ConsensusRegression.from_formula
cosinor = CosinorRegression.from_formula
decentred = DecentredRegression.from_formula
errors_in_variables = ErrorsInVariablesRegression.from_formula
glm = CircularGLM.from_formula
kernel = KernelRegression.from_formula
mixture = MixtureRegression.from_formula
mobius = MobiusRegression.from_formula
projected_normal = ProjectedNormalRegression.from_formula
trig = TrigRegression.from_formula

__all__ = [
    "CircRegError",
    "CircRegWarning",
    "CircularGLM",
    "ConcentrationTest",
    "ConsensusRegression",
    "CosinorRegression",
    "CurveTest",
    "DecentredRegression",
    "DegreeTest",
    "EqualityTest",
    "ErrorsInVariablesRegression",
    "GoodnessOfFitTest",
    "HomogeneityTest",
    "KernelRegression",
    "LikelihoodRatioTest",
    "MixtureRegression",
    "MobiusRegression",
    "Model",
    "NoEffectTest",
    "OutlierTest",
    "ParallelismTest",
    "ProjectedNormalRegression",
    "Results",
    "RotationTest",
    "ScoreTest",
    "TrigRegression",
    "UniformityTest",
    "WaldTest",
    "__version__",
    "anova",
    "compare",
    "compare_rhythms",
    "consensus",
    "corr",
    "cosinor",
    "datasets",
    "decentred",
    "describe",
    "distributions",
    "errors_in_variables",
    "glm",
    "graphics",
    "kernel",
    "load",
    "means",
    "mixture",
    "mobius",
    "overlap",
    "pairwise",
    "projected_normal",
    "read_table",
    "rhythms",
    "select_order",
    "select_period",
    "trig",
    "vif",
    "write_up",
]
