# shellcheck shell=bash
# Runs the user's script that starts background servers, which is the parameter `service` of the step install-deps.
# install/mod.rs puts a line in front of this file that sets the variable `service` to the text of that script. If the
# text has no shebang, bash runs it, and stops at the first error.
# shellcheck disable=SC2154 # `service` is set in front of this script.
[[ $service == '#!'* ]] || service=$'#!/usr/bin/env bash\nset -e\n'$service
service_file=$(mktemp)
printf %s "$service" > "$service_file"
chmod +x "$service_file"
"$service_file"
