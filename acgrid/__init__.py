"""Network data, case files, the AC equations and the power flow."""
