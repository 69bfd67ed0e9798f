"""Impedance matching: the flux and two-photon detuning that maximise absorption."""
