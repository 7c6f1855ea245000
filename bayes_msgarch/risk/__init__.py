"""The predictive mixture, and the risk measures that follow from it."""
