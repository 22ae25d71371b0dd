"""The light source."""

from pydantic import Field

from phaseless.instrument._part import Part


class Source(Part):
    """`photon_flux_per_s` reaches the detector when |Φx|² is 1 in the scene's units."""

    photon_flux_per_s: float = Field(default=1e9, gt=0)
