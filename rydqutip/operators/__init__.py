"""The probe eliminated, and the Hamiltonian and jumps of the control branch defined once."""
