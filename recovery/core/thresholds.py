"""The numbers of the rules that give a status. docs/status.md says how they combine.

Two error rates come first, and what follows from them. Each other number was tuned, and says what
it trades. Numbers that only steer a search stay with that search: they change what is found, and
the rules here then judge it, so they can still tip a status. `tests/recovery/test_thresholds.py`
has a case for each number here.
"""

import math
from statistics import NormalDist

FALSE_ALARM = 1e-6
"""The chance that one test, in one frame, takes noise for something."""
FALSE_CAUSE = 1e-4
"""The chance of naming an effect or a slip that is not there, or of vouching for a wrong entry."""

LOG_ODDS = -math.log(FALSE_CAUSE)
"""A likelihood ratio passes 1/p with a chance of at most p, if its model is the wrong one."""
RIVAL_CHI2 = 2 * LOG_ODDS
"""So a signal is ruled out once its χ² is this far above the best."""
SIGMAS = NormalDist().inv_cdf(1 - FALSE_ALARM)
CONFIRMED = math.sqrt(-2 * math.log(FALSE_ALARM / 100))
"""Standard errors that chance does not reach among a hundred candidates."""
PATTERN_CHI2 = -2 * math.log(FALSE_ALARM / 6)
"""The same for the χ² that the best of six patterns gains."""

# Noise
VARIANCE_SLACK = 1.1
"""Calibrated variances may be this much too small. Less refuses `ok` to good calibrations."""
ESTIMATED_SLACK = 1.35
"""The same for variances that Fringe estimates from its own triples."""
DARK_SLACK = 0.05
"""A dark level may be off by this share of the dark noise, without passing for Cphase's tail."""
SUSPICIOUS = 3.0
"""A χ² so many standard deviations high is searched for effects. Less slows clean frames."""
MOST_OUTLIERS = 0.01
"""`ok` may leave out this share of the readings. More would hide a fault behind spikes."""
HOPELESS_NOISE = 0.22
"""A dense output is dark if its noise has this variance, at a mean reading of 1."""
FAINT = 0.03
"""Without a calibration, an output is dark if it varies by this share of what bright ones do."""
NOISY = 0.04
"""A failure is put down to the noise once that is this share of the readings' variation."""
CLEAN = 0.005
"""Noise that was not stated is examined above this share of the light. A wrong field shows more."""

# What `ok` allows
LOOSEST_ERROR = 0.07
"""The root-mean-square error, as a share of the signal's norm."""
LARGEST_HIDDEN_SHARE = 0.15
"""The share of the energy that the noise could hide."""
CLEAR_GAP = 4.0
"""With other than k entries, the weakest must stand this far above the detection limit."""
EXPECTED_GAP = 0.5
"""With exactly k, none is expected below the limit, and the weakest may lie this far down."""
READABLE = 5.0
"""A search finds an entry reliably once half the step to a wrong reading of it, squared, is this
many variances. That sets the detection limit of Fringe and Cphase."""

# What `approximate` allows
LEAST_FIDELITY = 0.6
"""Below this, readings of no field at all can be fitted as well as a dense field's."""
CHANCE_GAIN = 1.1
"""An exact fit linearises its held-out errors about a field that has seen them. So even a wrong
dense field gains up to this log-likelihood for each real unknown."""
LARGEST_TAIL_SHARE = 0.75
"""With more of the energy in a tail, the entries are not the signal's large part."""
UNSEEN_SHARE = 0.02
"""The share of a misfit that is taken to mimic the signal, and so not to average out."""
LEAST_GAIN = 0.002
"""An effect must gain this log-likelihood a reading, or many readings would name trifles."""

# Rivals
DIFFERENT = 0.1
"""Signals this far apart, as a share of their norm, are not one signal and its noise."""
MISFIT_MARGIN = 4.0
"""A misfit is not independent from row to row, so against a rival it counts this many times."""
FEWEST_SPARE = 0.15
"""With fewer spare readings for each real unknown, other signals fit as well."""
UNSEARCHED_SPARE = 8
"""Prony needs so many for each entry, if it has lost more readings than it can try both ways."""
RESOLVED = 15.0
"""Two close waves are told apart if each magnitude is this many times its error."""
BLUR = 0.1
"""Weak waves beside a strong one are its blur, if they have less than this share of its energy."""
CONCENTRATED = 0.9
"""A dense field with this share in a few pixels, or in its real part, has exact rivals."""
