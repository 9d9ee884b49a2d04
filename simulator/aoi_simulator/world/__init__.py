"""The simulated world: channels, faults and the fleet. No I/O."""
