"""What each core adds to the bench: the class `Bench` in the module that has the core's name."""

from ...models.config import Config
from ...models.cores import module_for
from .base import CoreBench


def bench_for(config: Config) -> CoreBench:
    own: type[CoreBench] = module_for(config, __name__).Bench
    return own(config)
