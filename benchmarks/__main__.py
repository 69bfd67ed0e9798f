"""Run the speed and memory benchmarks. Have nothing else running."""

from benchmarks import detector, exact_speed, large_clouds, speed, sweeps, trajectory_speed

if __name__ == "__main__":
    speed.main()
    exact_speed.main()
    trajectory_speed.main()
    large_clouds.main("speed")
    detector.main()
    sweeps.main()
