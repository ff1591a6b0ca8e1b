"""`python -m ccscopf`"""

from ccscopf.commands.cli import main

main()
