"""What the resamplers on one clock and on two have in common: their rates, and their aliases."""

from abc import abstractmethod
from fractions import Fraction

from ...config import Config
from ...design import Design
from ...errors import InputError
from ..base import Core


class RateChanger(Core):
    takes_half_bands = True
    feed = "resampled"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.keys = config.resampler
        if config.filter.fixed_mu is not None:
            raise InputError('filter.fixed_mu needs core = "interpolator"')

    @property
    @abstractmethod
    def has_any_phase(self) -> bool:
        """Whether μ can take more values than those of the nominal ratio."""

    @property
    def rate(self) -> Fraction:
        return 1 / self.keys.ratio

    @property
    def input_rate(self) -> Fraction:
        return self.config.resampler.input_rate

    @property
    def rates(self) -> str:
        return f"{float(self.keys.input_rate):.13g} to {float(self.keys.output_rate):.13g}"

    def alias_db(self, design: Design) -> float | None:
        from ...analysis.aliasing import alias_db

        return alias_db(
            design.whole, self.config.filter.bandwidth, self.keys.step, self.has_any_phase
        )

    def aliases(self, design: Design) -> str:
        level, band = self.alias_db(design), self.config.filter.bandwidth
        aliases = "none" if level is None else f"at most {level:.1f} dB"
        return f"{aliases} from a tone up to {band:g} of the input's Nyquist frequency"

    def warnings(self, design: Design) -> list[str]:
        level, band = self.alias_db(design), self.config.filter.bandwidth
        if level is None or level <= self.keys.warn_alias_db:
            return []
        cure = "choose a longer kernel, or state a narrower filter.bandwidth"
        if band > self.rate:
            cure = (
                f"the output holds only {float(self.rate):.3g} of the input's band, so filter "
                'first, or use filter.structure = "transposed"'
            )
        return [
            f"aliases reach {level:.1f} dB within filter.bandwidth = {band:g}, above "
            f"resampler.warn_alias_db ({self.keys.warn_alias_db:g}); {cure}"
        ]
