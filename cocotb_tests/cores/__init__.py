"""What each core adds to the bench: the class `Cases` in the module that has the core's name."""

from ...models.config import Config
from ...models.cores import module_for
from .base import CoreCases


def cases_for(config: Config) -> CoreCases:
    own: type[CoreCases] = module_for(config, __name__).Cases
    return own(config)
