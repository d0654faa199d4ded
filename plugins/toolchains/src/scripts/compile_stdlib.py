"""Writes the .pyc files of the standard library.

Sandboxes cannot write to the library's folder, so without these files every sandbox would compile the modules again.
"""

import compileall
import os
import re

skipped = re.compile("/python3[.0-9]*/(.*/)?(tests?|site-packages|idlelib)/")
compileall.compile_dir(os.path.dirname(os.__file__), quiet=2, rx=skipped)
