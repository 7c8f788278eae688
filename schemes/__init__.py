"""The mathematics: schemes, rates, bounds and the plan checker. No I/O."""
