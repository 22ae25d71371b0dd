"""What was concluded about a misfit, and how that is told."""

from typing import NamedTuple

from phaseless.recovery.core import percent

_UNKNOWN = (
    "It follows no common pattern; check the stated noise, the modulator's calibration, and that "
    "scene and source hold still."
)


class Diagnosis(NamedTuple):
    misfit: float = 0.0
    """Its share of the variation of the readings as they were given."""
    left: float = 0.0
    """The same, after the fitted causes were undone."""
    fitted: tuple[tuple[str, str], ...] = ()
    """Each cause that was fitted and undone, and its remedy."""
    suspected: tuple[str, str] | None = None
    """The likeliest cause of what is left, and its remedy."""

    def describe(self) -> str:
        sentences = []
        if self.fitted:
            causes, remedies = (" and ".join(each) for each in zip(*self.fitted, strict=True))
            sentences.append(f"A misfit was fitted as {causes}; {remedies}.")
        if self.left:
            sentences.append(
                f"A misfit of {percent(self.left)} of the readings' variation is left, which is "
                "neither noise nor a tail."
            )
        if self.suspected:
            sentences.append("The likeliest cause is {}; {}.".format(*self.suspected))
        elif self.left:
            sentences.append(_UNKNOWN)
        return " ".join(sentences)
