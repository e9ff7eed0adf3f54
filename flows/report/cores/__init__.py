"""What each core adds to a report: the class `Report` in the module that has the core's name."""

from functools import lru_cache

from ....models.cores import module_for
from ....models.design import Design
from ..accuracy import Accuracy
from .base import CoreReport


def report_for(design: Design) -> CoreReport:
    own: type[CoreReport] = module_for(design.config, __name__).Report
    return own(design)


@lru_cache(maxsize=16)
def accuracy(design: Design, bandwidth: float) -> Accuracy:
    return report_for(design).accuracy(bandwidth)
