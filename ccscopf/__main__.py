"""`python -m ccscopf`"""

from ccscopf.cli import main

main()
