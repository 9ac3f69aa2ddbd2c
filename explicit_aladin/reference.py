"""Keeps `explicit_aladin.reference.splitting`, a released path to `baselines.splitting`, alive."""

import sys

from explicit_aladin.baselines import splitting

sys.modules[f"{__name__}.splitting"] = splitting
