"""Models of real machines: servos, gear motors, arms, a base, a boat and tanks."""
