"""The Dockerfile's instructions, as data."""

import json
import re
import shlex

from tests.deploy.tools import DEPLOY

_TEXT = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
BUILD_STAGE, _FINAL_STAGE = (re.findall(r"(?m)^([A-Z]+) (.*)", stage) for stage in re.split(r"(?m)^FROM .*", _TEXT)[1:])

IMAGE = dict(_FINAL_STAGE)
VARIABLES = dict(each.split("=") for each in shlex.split(IMAGE["ENV"]) if each.startswith("INDEXWIRE_"))
PORTS = [int(port) for port in IMAGE["EXPOSE"].split()]
HEALTH_CHECK = json.loads(IMAGE["HEALTHCHECK"].partition("CMD")[2])
