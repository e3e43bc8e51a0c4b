"""How recordings store samples, under SigMF's names for the types."""

import re
from pathlib import Path

import numpy as np

from .._base.arrays import Samples
from .._base.checks import brief

# As GNU Radio, UHD, SoapySDR and rtl_sdr spell them.
_OTHER_NAMES = {"fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "cs16": "ci16"}
_OTHER_NAMES |= {"sc8": "ci8", "cs8": "ci8"}
_COMPLEX = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")


class SampleType:
    """A complex type such as "ci16_le". Integers are scaled so that their range is ±1."""

    def __init__(self, name: object) -> None:
        from sigmf.sigmffile import dtype_info

        text = str(name).lower()
        match = _COMPLEX.fullmatch(_OTHER_NAMES.get(text, text))
        if not match:
            what = "is real, not IQ" if re.match(r"r[fiu]\d", text) else "is not known"
            raise ValueError(
                f"the sample type {brief(name)} {what}; use cf32, cf64, ci32, ci16, ci8, cu32, "
                "cu16 or cu8, with _be if it is big-endian"
            )
        self.name = f"c{match[1]}" + ("" if match[1].endswith("8") else match[2] or "_le")
        self._part = np.dtype(dtype_info(self.name)["component_dtype"])
        self.bytes = 2 * self._part.itemsize
        self._scale = 1.0 if self._part.kind == "f" else 2.0 ** (8 * self._part.itemsize - 1)
        self._zero = self._scale if self._part.kind == "u" else 0.0

    @classmethod
    def of_raw_file(cls, path: Path) -> "SampleType":
        """The type that the suffix names, else GNU Radio's own."""
        suffix = path.suffix[1:].lower()
        return cls(suffix if suffix in _OTHER_NAMES or _COMPLEX.fullmatch(suffix) else "cf32")

    def decode(self, data: bytes) -> Samples:
        with np.errstate(all="ignore"):
            parts = np.frombuffer(data, self._part).astype(np.float32)
        if self._part.kind != "f":
            parts = (parts - np.float32(self._zero)) / np.float32(self._scale)
        return parts.view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self._part.kind == "f":
            return parts.astype(self._part).tobytes()
        levels = np.rint(np.nan_to_num(parts).astype(np.float64) * self._scale)
        return bytes(
            (levels.clip(-self._scale, self._scale - 1) + self._zero).astype(self._part).data
        )
