"""The stages of Cphase, and the decoder of each profile. Private."""
