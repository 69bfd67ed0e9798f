"""Run the speed and memory benchmarks. Have nothing else running."""

from benchmarks import speed, sweeps

if __name__ == "__main__":
    speed.main()
    sweeps.main()
