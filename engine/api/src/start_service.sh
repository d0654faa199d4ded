# shellcheck shell=bash
# Runs the user's script for starting background servers. tree.rs prepends a line to this file, which sets the variable
# `service` to the text of that script. A script without a shebang is run by bash with `set -e`.
# shellcheck disable=SC2154 # `service` is set in front of this script.
[[ $service == '#!'* ]] || service=$'#!/usr/bin/env bash\nset -e\n'$service
service_file=$(mktemp)
printf %s "$service" > "$service_file"
chmod +x "$service_file"
"$service_file"
