"""OpenDSS scripts. A script is a program, so it is vetted here and then run in a process of its own."""
