"""The real settings, kept away from any real installation."""

import atexit
import os
import shutil
import tempfile
from unittest import mock

_folder = tempfile.mkdtemp(prefix="cladeworks-tests-")
atexit.register(shutil.rmtree, _folder, ignore_errors=True)
with mock.patch.dict(os.environ, CLADEWORKS_DATA_DIR=_folder, DATABASE_URL="", REDIS_URL=""):
    from portal.settings import *  # noqa: F403

# On disk, because threads cannot wait for each other's locks on a database in memory.
DATABASES["default"]["TEST"] = {"NAME": f"{_folder}/test.sqlite3"}  # noqa: F405
ALLOWED_HOSTS = ["*"]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
