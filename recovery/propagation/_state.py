"""What the kernels keep of each part of an output. Its mean reading counts as 1."""

import numpy as np

STATE = np.dtype(
    [
        ("active", "?"),
        # Whether the noise is taken at the prediction yet, rather than at the readings.
        ("weighed", "?"),
        # Whether two parts are held to equal light, for a fixed number of rounds.
        ("even", "?"),
        ("rounds", "i8"),
        # The variances of a reading's field as the other readings predict it, and of the message
        # that the reading sends back.
        ("held_out", "f8"),
        ("message", "f8"),
        # The share of the message that the masks and the prior kept.
        ("kept", "f8"),
        # How far the last round moved the solution, squared.
        ("moved", "f8"),
        # The prior: this part's mean intensity, and that of a fixed beam, if one is allowed.
        ("light", "f8"),
        ("beam_prior", "f8"),
        ("beam", "c16"),
        # The posterior's mean intensity, from which the prior's is learnt.
        ("energy", "f8"),
        # The rest is kept by an output's first part. Noise is the variance of a field.
        ("present", "f8"),
        ("stated", "f8"),
        ("excess", "f8"),
        ("background", "f8"),
        ("floor", "f8"),
        ("shot", "f8"),
        ("flicker", "f8"),
    ],
    align=True,
)
READING, EXTRA, AMPLITUDE, NOISE = range(4)
"""The rows that are kept of an output's readings."""
SILENT = 1e12
"""The noise of a missing reading."""
LEAST_VARIANCE = 1e-12
"""What single precision can resolve."""
