# shellcheck shell=sh
# Usage: start_server.sh [SERVER_ARGUMENT...]
#
# Starts SWE-ReX, an HTTP server that runs commands, inside a sandbox's container. The variable PREBAKE_TOKEN holds the
# access token. The server's commands do not inherit that variable.
#
# This script is appended to install_server.sh, which sets $python and $install_dir.
# shellcheck disable=SC2154
# The token is added to the arguments only inside Python, so that `ps` does not show it.
exec $python -c "
import os, sys
sys.path.insert(0, '$install_dir')
from swerex.server import main
sys.argv += ['--auth-token', os.environ.pop('PREBAKE_TOKEN')]
main()" "$@"
