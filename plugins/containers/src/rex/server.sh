# Starts the SWE-ReX server with the arguments given, and installs it first if the image has none. The token comes in a
# variable, which the server's commands do not inherit.
lib=/var/tmp/.prebake/swe-rex
python=$(sed -n '1s/^#! *//p' "$(command -v swerex-remote)" 2> /dev/null)
if [ -z "$python" ] || ! $python -c 'import swerex' 2> /dev/null; then
    python=python3
    $python -c 'import swerex' 2> /dev/null ||
        $python -m pip install --quiet --target $lib swe-rex==1.4.0 ||
        { $python -m venv $lib && python=$lib/bin/python && $python -m pip install --quiet swe-rex==1.4.0; }
fi
exec $python -c "
import os, sys
sys.path.insert(0, '$lib')
from swerex.server import main
sys.argv += ['--auth-token', os.environ.pop('PREBAKE_TOKEN')]
main()" "$@"
