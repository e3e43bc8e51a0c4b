"""A profile: all that the two ends of a link must agree on."""

import hashlib
import re
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Array
from .._base.checks import brief, finite_number, whole_number
from .._readers.scheme_files import weights_named
from ..coding import Code
from ..coding.code import checked_rate
from ..patterns import Pattern, Scheme
from ..patterns.constellations import constellation_points
from ..patterns.groups import Groups
from ..patterns.weight_search import searched_weights
from ..patterns.weights import keeps_auto1

# In version 1, `weights: auto` means "auto1". Nothing else differs.
FORMAT_VERSIONS = (1, 2)
DIRECTIONS = ("downlink", "uplink")
UPLINK_KEYS = ("pilot_symbols", "slots")
# What the first release cannot read: kron(), raised digits and fractions.
_LATER_SPELLING = re.compile("kron|[/⁄²³¹⁰⁴-⁹¼-¾⅐-⅞]", re.IGNORECASE)
_MOST_WEIGHTS_TO_LIST = 1024


def weights_text(values: Array) -> str:
    """Weights in a profile's spelling, to the last bit."""
    return ",".join(str(value).strip("()") for value in values.tolist())


def _in_thousandths(values: Array) -> Array:
    """The shape, then each real and imaginary part in thousandths of the largest value's size."""
    parts = values.astype(complex).ravel()
    parts /= np.abs(parts).max()
    # With an offset of 1/2, a value such as 1/16 would lie on a step, and its last bit would count.
    steps = np.floor(1000 * parts.view(float) + 1 / np.pi)
    return np.concatenate([values.shape, steps])


@dataclass(frozen=True)
class Profile:
    """The fields are the keys of a profile file. docs/link.md says what each one does."""

    direction: str = "downlink"
    pattern: str = "F2x3*P3^2"
    constellation: str = "qpsk"
    weights: str = "coded"
    payload_bytes: int = 20
    code_rate: float = 0.25
    sample_rate: float = 1e6
    fft_size: int = 512
    cp_samples: int = 32
    subcarriers: int = 384  # those that carry data
    pilot_symbols: int = 4  # uplink only: for each row of Kronecker blocks
    slots: int = 8  # uplink only: between two beacons

    # No key: for legends, the pattern by the names of the files that it was read from.
    _pattern_name: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for name in ("direction", "pattern", "constellation", "weights"):
            if not isinstance(getattr(self, name), str):
                raise ValueError(f"{name} must be text, not {brief(getattr(self, name))}")
        if self.direction not in DIRECTIONS:
            raise ValueError(f"direction must be downlink or uplink, not {brief(self.direction)}")
        self._whole("payload_bytes", 1, 476)
        self._whole("fft_size", 128, 8192)
        if self.fft_size % 128:
            raise ValueError(f"fft_size must be a multiple of 128, not {self.fft_size}")
        self._whole("cp_samples", 8, self.fft_size // 4)
        self._whole("subcarriers", 64, self.fft_size * 3 // 4)
        if self.subcarriers % 4:
            raise ValueError(f"subcarriers must be a multiple of 4, not {self.subcarriers}")
        self._whole("pilot_symbols", 2, 1024)
        self._whole("slots", 1, 1024)
        vars(self)["code_rate"] = checked_rate("code_rate", self.code_rate)
        vars(self)["sample_rate"] = finite_number("sample_rate", self.sample_rate, 1, 1e10)

    def _whole(self, name: str, minimum: int, maximum: int) -> None:
        vars(self)[name] = whole_number(name, getattr(self, name), minimum, maximum)

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme(self.pattern, self.constellation, self.weights)

    def code(self) -> Code:
        """The code of a packet and its end mark."""
        return Code(self.payload_bytes + 1, self.code_rate)

    @cached_property
    def fingerprint(self) -> int:
        """16 bits that each frame carries, so that a receiver can tell another profile's frames.

        It is made of values, however they were spelt; docs/frame-format.md defines it. The sample
        rate is left out: it does not change the samples.
        """
        scheme = self.scheme
        sizes = [DIRECTIONS.index(self.direction), self.payload_bytes, self.code().coded_bits]
        if self.direction == "uplink":
            sizes += [self.pilot_symbols, self.slots]
        book = scheme.pattern.codebook
        arrays = [
            book.codewords if book and f is book else f.matrix for f in scheme.pattern.factors
        ]
        digest = hashlib.sha256(np.array(sizes, ">i4").tobytes())
        for values in (*arrays, scheme.points, scheme.weights):
            digest.update(_in_thousandths(values).astype(">i4").tobytes())
        return int.from_bytes(digest.digest()[:2], "big")

    def as_dict(self) -> dict[str, Any]:
        """What a profile file holds: version 1 wherever that can say the same."""
        values = {"version": 1, **asdict(self), **self._stored_weights()}
        if "@" not in self.pattern and _LATER_SPELLING.search(self.pattern):
            values["pattern"] = Pattern(self.pattern).text
        if self.direction == "downlink":
            for key in UPLINK_KEYS:
                del values[key]
        return values

    def _stored_weights(self) -> dict[str, object]:
        """Weights that a search chose are written out, so that no reader need repeat it."""
        name = self.weights.strip().lower()
        if name == "auto1":
            return {"weights": "auto"}
        if "@" not in name and _LATER_SPELLING.search(name):
            return {"weights": weights_text(np.array(weights_named(name)))}
        if name != "auto" or keeps_auto1(self.scheme.pattern):
            return {}
        searched = Groups(self.scheme.pattern.factors).searched
        weights = searched_weights(searched, constellation_points(self.constellation))
        if weights is None or len(weights) > _MOST_WEIGHTS_TO_LIST:
            return {"version": 2}
        return {"weights": "none" if np.all(weights == 1) else weights_text(weights)}


BUILT_IN = {
    "downlink": Profile(),
    "downlink-12": Profile(pattern="P3*P4", weights="auto"),
    "downlink-massive": replace(Profile(), pattern="F4x8*P3^5"),
    "uplink": Profile("uplink"),
    "uplink-massive": Profile("uplink", "F2x3*S127", pilot_symbols=40, slots=4),
    "uplink-1944": Profile("uplink", "F4x8*P3^5", pilot_symbols=150, slots=4),
}
