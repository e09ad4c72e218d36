"""Hide numbagg, which xclim installs. c28998e would compile it in every run, and look slow."""

import sys

sys.modules["numbagg"] = None
