import sys

from bregman_hpc.cli.main import main

sys.exit(main())
