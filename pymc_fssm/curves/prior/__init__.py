"""The prior on the fine shape of a distribution, and what a table teaches it."""
