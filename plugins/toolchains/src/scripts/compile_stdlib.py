"""Compiles the standard library. Sandboxes cannot write to it, so each would otherwise compile it again."""

import compileall
import os
import re

skipped = re.compile("/python3[.0-9]*/(.*/)?(tests?|site-packages|idlelib)/")
compileall.compile_dir(os.path.dirname(os.__file__), quiet=2, rx=skipped)
