"""The files of PSS/E's AC contingency analysis: contingencies, subsystems and monitored elements."""
