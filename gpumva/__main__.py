import sys

from gpumva.cli import main

sys.exit(main())
