# shellcheck shell=sh
# Kills the process groups that prebake leaves behind, even if prebake crashes or is killed.
# Each input line is "+ ID" when a group starts, or "- ID" when it has ended. The input closes when prebake ends.
trap '' HUP INT TERM
running=' '
while read -r change group; do
    if [ "$change" = + ]; then
        running="$running$group "
    else
        # Remove the group from the list.
        running="${running%% "$group" *} ${running#* "$group" }"
    fi
done
for group in $running; do
    kill -s KILL -- "-$group"
done
