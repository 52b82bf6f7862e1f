#!/bin/sh
# What the systemd unit does, for a container: however the daemon ends, the devices are handed back.
trap 'kill -TERM $!' TERM INT
hearthflex run "$1" &
daemon=$!
wait $daemon
status=$?
while kill -0 $daemon 2>/dev/null; do # a signal ends the wait before the daemon has ended
    wait $daemon
    status=$?
done
hearthflex release "$1"
exit $status
