"""False-alert rates, efficiencies and the choice of thresholds."""
