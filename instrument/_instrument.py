"""A whole bench, in Python or TOML."""

import tomllib
from typing import Any, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from phaseless.datasets._errors import InputError, about
from phaseless.datasets._limits import MAX_DOCUMENT_BYTES
from phaseless.datasets.readers._files import FilePath, read_text
from phaseless.instrument._part import Part
from phaseless.instrument._source import Source
from phaseless.instrument.detectors._detector import Detector
from phaseless.instrument.detectors._photodiode import Photodiode

DETECTORS: dict[str, type[Detector]] = {
    each.model_fields["kind"].default: each for each in (Photodiode,)
}
DEFAULT_PHOTONS = 1e4


class Instrument(Part):
    """A simulated bench.

    The exposure is `exposure_s`, or else whatever gives a mean of `photons` photoelectrons a
    reading (10⁴ if neither is given). Each dark and flat is read `calibration_repeats` times.
    """

    photons: float | None = Field(default=None, gt=0, le=1e12)
    exposure_s: float | None = Field(default=None, gt=0)
    calibration_repeats: int = Field(default=16384, ge=64, le=2**20)
    source: Source = Source()
    detector: SerializeAsAny[Detector] = Photodiode()

    @classmethod
    def from_toml(cls, path: FilePath) -> Self:
        """Read a bench whose tables and keys are the names of these classes' fields."""
        with about(path):
            try:
                return cls(**tomllib.loads(read_text(path, MAX_DOCUMENT_BYTES)))
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"not valid TOML: {error}; correct that line") from None

    @field_validator("detector", mode="before")
    @classmethod
    def _detector_of_its_kind(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        kind = str(value.get("kind", "photodiode"))
        if kind not in DETECTORS:
            raise InputError(f"unknown kind {kind!r}; choose one of {', '.join(DETECTORS)}")
        return DETECTORS[kind](**value)

    @model_validator(mode="after")
    def _one_exposure(self) -> Self:
        if self.photons is not None and self.exposure_s is not None:
            raise InputError("photons and exposure_s both set the exposure; give only one")
        return self
