"""Work made of many solves: optimisation, averages, sweeps and the figures of the paper."""
