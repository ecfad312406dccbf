import sys

from cutdg.cli import main

sys.exit(main())
