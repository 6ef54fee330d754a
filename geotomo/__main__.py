"""`python -m geotomo`."""

from geotomo.cli import main

raise SystemExit(main())
