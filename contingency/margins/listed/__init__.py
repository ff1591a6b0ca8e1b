"""AC margins for errors that are a list of samples: a history's rows, as they are or scaled to the weather.

Only those samples can happen, so no power flow is spent far outside them. Every state is probed at a few
that enclose the rest (`cloud`, `probes`). Where a limit may bind, the samples that could be in its tail get
power flows, and its margin is exact (`tails`). So is the probability that a state has no solution (`folds`).
"""
