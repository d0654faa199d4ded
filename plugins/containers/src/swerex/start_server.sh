# shellcheck shell=sh
# Usage: start_server.sh [SERVER_ARGUMENT...]
#
# Starts SWE-ReX, an HTTP server that runs commands, inside a sandbox's container. SWE-ReX is installed first if the
# image lacks it. The variable PREBAKE_TOKEN holds the access token. The server's commands do not inherit that variable.
install_dir=/var/tmp/.prebake/swe-rex
# If the image has SWE-ReX, the #! line of its program `swerex-remote` names the right Python. That line may hold
# arguments too, so $python is never quoted.
python=$(sed -n '1s/^#! *//p' "$(command -v swerex-remote)" 2> /dev/null)
if [ -z "$python" ] || ! $python -c 'import swerex' 2> /dev/null; then
    python=python3
    $python -c 'import swerex' 2> /dev/null ||
        $python -m pip install --quiet --target $install_dir swe-rex==1.4.0 ||
        { $python -m venv $install_dir && python=$install_dir/bin/python && $python -m pip install --quiet swe-rex==1.4.0; }
fi
# The token is added to the arguments only inside Python, so that `ps` does not show it.
exec $python -c "
import os, sys
sys.path.insert(0, '$install_dir')
from swerex.server import main
sys.argv += ['--auth-token', os.environ.pop('PREBAKE_TOKEN')]
main()" "$@"
