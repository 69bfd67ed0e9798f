"""From the statistics of the probe's signal to detection probabilities and false alarms."""
