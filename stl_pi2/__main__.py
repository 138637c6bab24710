import sys

from stl_pi2.cli.main import main

sys.exit(main())
