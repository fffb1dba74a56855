"""The one logger of all packages. Users configure it by its name."""

import logging

log = logging.getLogger("cppcoad")
