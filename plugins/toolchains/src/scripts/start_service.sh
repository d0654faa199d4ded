# shellcheck shell=bash
# Runs the `service` of install-deps as a program. install/mod.rs sets the variable `service` to its text in front of
# this script. Text with no shebang is run by bash, which stops at the first error.
# shellcheck disable=SC2154 # `service` is set in front of this script.
[[ $service == '#!'* ]] || service=$'#!/usr/bin/env bash\nset -e\n'$service
service_file=$(mktemp)
printf %s "$service" > "$service_file"
chmod +x "$service_file"
"$service_file"
