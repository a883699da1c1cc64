"""All of bsplan that goes beyond the paper. It plugs in as a user's own code does."""

import sys

from bsplan._aliases import AliasFinder
from bsplan_extras._moved import MOVED

sys.meta_path.insert(0, AliasFinder(MOVED))
