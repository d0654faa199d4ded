# shellcheck shell=sh
# Kills the process groups that prebake leaves behind, however prebake itself ends.
# Each input line is "+ ID" when a group starts, or "- ID" when it has ended. The input closes when prebake ends.
trap '' HUP INT TERM
running=' '
while read -r change group; do
    if [ "$change" = + ]; then
        running="$running$group "
    else
        # Join the part of the list before the group to the part after it.
        running="${running%% "$group" *} ${running#* "$group" }"
    fi
done
for group in $running; do
    kill -s KILL -- "-$group"
done
