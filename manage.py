#!/usr/bin/env python
"""Django's own commands, on the installation in CLADEWORKS_DATA_DIR or DATABASE_URL."""

import os
import sys

from django.core.management import execute_from_command_line

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "portal.settings")
    execute_from_command_line(sys.argv)
