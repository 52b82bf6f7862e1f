#!/bin/sh
# Installs this checkout on Debian 12 or later, such as 64-bit Raspberry Pi OS. Run it again to upgrade:
# files under /etc and the store are never replaced.
set -eu

usage() {
    cat >&2 <<END
usage: sudo deploy/install.sh [OPTION...]
  --id NAME, --timezone ZONE, --latitude N, --longitude N   for a new site file
  --aggregator HOST   install the aggregator and the fleet's broker, which homes reach as HOST
  --no-broker         leave Mosquitto alone
  --venv FOLDER       use this Python environment, which has Hearthflex, and build none
  --root FOLDER       write under FOLDER, and only print what would change the system
END
    exit 2
}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

system() {
    if [ -n "$root" ]; then echo "would run: $*"; else "$@"; fi
}

# keep SOURCE TARGET
keep() {
    [ -e "$2" ] || install -m 644 "$1" "$2"
}

# enrol NAME FILE
enrol() {
    [ -e "$2" ] || sh "$source/deploy/enrol.sh" --dir "$mosquitto/hearthflex" password "$1" "$2"
}

let_service_read() {
    chmod 640 "$@"
    system chown root:hearthflex "$@"
}

source=$(cd "$(dirname "$0")/.." && pwd)
root='' venv='' host='' broker=yes id=home-1 latitude=56.1 longitude=10.2 timezone=''
while [ $# -gt 0 ]; do
    if [ "$1" = --no-broker ]; then
        broker=
        shift
        continue
    fi
    [ $# -ge 2 ] || usage
    case $1 in
    --id) id=$2 ;;
    --timezone) timezone=$2 ;;
    --latitude) latitude=$2 ;;
    --longitude) longitude=$2 ;;
    --aggregator) host=$2 ;;
    --venv) venv=$(cd "$2" && pwd) || fail "--venv: $2 is no folder" ;;
    --root) mkdir -p "$2" && root=$(cd "$2" && pwd) || fail "--root: $2 cannot be used" ;;
    *) usage ;;
    esac
    shift 2
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run it with sudo"
[ "$(getconf LONG_BIT)" = 64 ] || fail "it needs a 64-bit system: the solver has no 32-bit build"
[ -n "$timezone" ] || timezone=$(readlink /etc/localtime | sed -n 's|.*/zoneinfo/||p')

etc=$root/etc/hearthflex opt=$root/opt/hearthflex mosquitto=$root/etc/mosquitto
role=home unit=hearthflex.service extra=''
[ -z "$host" ] || role=fleet unit=hearthflex-aggregator.service extra='[fleet]'
if [ -n "$broker" ] && [ ! -e "$mosquitto/conf.d/hearthflex.conf" ] &&
    grep -qsE '^(listener|port|password_file|acl_file) ' "$mosquitto"/mosquitto.conf "$mosquitto"/conf.d/*.conf; then
    fail "Mosquitto is set up already; give --no-broker, and put your login under [mqtt]"
fi
umask 022

system apt-get update -q
system apt-get install -qy python3-venv openssl ${broker:+mosquitto}
getent passwd hearthflex >/dev/null ||
    system useradd --system --user-group --groups dialout --home-dir /var/lib/hearthflex \
        --shell /usr/sbin/nologin hearthflex
mkdir -p "$etc" "$opt" "$root/etc/systemd/system" "$root/usr/local/bin"

# A new environment beside the old one, so that a failed upgrade leaves the home running.
if [ -z "$venv" ]; then
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "it needs Python 3.11 or newer"
    venv=$opt/build-$(date -u +%Y%m%dT%H%M%S)
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --no-cache-dir --prefer-binary --disable-pip-version-check \
        --constraint "$source/constraints.txt" "$source$extra" || {
        rm -rf "$venv"
        fail "the packages could not be installed; Hearthflex is as it was"
    }
fi

if [ $role = home ] && [ ! -e "$etc/site.toml" ]; then
    "$venv/bin/hearthflex" init "$etc/site.new" --force --id "$id" --timezone "${timezone:-UTC}" \
        --latitude "$latitude" --longitude "$longitude" >/dev/null
    sed -i 's|^state_dir = .*|state_dir = "/var/lib/hearthflex"|' "$etc/site.new"
    [ -z "$broker" ] ||
        sed -i 's|^# username = .*|username = "gateway"|; s|^# password_file = |password_file = |' "$etc/site.new"
    mv "$etc/site.new" "$etc/site.toml"
elif [ $role = fleet ] && [ ! -e "$etc/fleet.toml" ]; then
    cat >"$etc/fleet.toml" <<END
[fleet]
id = "fleet-1"
homes = ["home-1"]
state_dir = "/var/lib/hearthflex-aggregator"

[mqtt]
host = "localhost"
ca_file = "../mosquitto/hearthflex/ca.crt"
username = "aggregator"
password_file = "mqtt-password"
END
fi

if [ -n "$broker" ]; then
    mkdir -p "$mosquitto/conf.d" "$mosquitto/hearthflex"
    if [ $role = home ]; then
        enrol gateway "$etc/mqtt-password"
        enrol devices "$etc/devices-password"
        enrol homeassistant "$etc/homeassistant-password"
    else
        [ -e "$mosquitto/hearthflex/broker.crt" ] ||
            sh "$source/deploy/enrol.sh" --dir "$mosquitto/hearthflex" authority "$host" localhost
        enrol aggregator "$etc/mqtt-password"
    fi
    let_service_read "$etc/mqtt-password"
    keep "$source/deploy/mosquitto/$role.acl" "$mosquitto/hearthflex/$role.acl"
    if [ ! -e "$mosquitto/conf.d/hearthflex.conf" ]; then
        keep "$source/deploy/mosquitto/$role.conf" "$mosquitto/conf.d/hearthflex.conf"
        system systemctl enable mosquitto
        system systemctl restart mosquitto
    fi
fi

previous=$(readlink "$opt/current" || true)
ln -sfn "$venv" "$opt/current"
ln -sfn "$opt/current/bin/hearthflex" "$root/usr/local/bin/hearthflex"
install -m 755 "$source/deploy/enrol.sh" "$root/usr/local/bin/hearthflex-enrol"
install -m 644 "$source/systemd/$unit" "$root/etc/systemd/system/$unit"
[ $role = fleet ] || system install -d -m 700 -o hearthflex -g hearthflex /var/lib/hearthflex
system systemctl daemon-reload
system systemctl try-restart "$unit"
for build in "$opt"/build-*; do
    [ "$build" = "$venv" ] || [ "$build" = "$previous" ] || rm -rf "$build"
done

if [ $role = home ]; then
    echo "Installed. Put your devices in $etc/site.toml, and then:"
    echo "  sudo -u hearthflex hearthflex check $etc/site.toml"
else
    echo "Installed. List the homes in $etc/fleet.toml, enrol each with hearthflex-enrol, and then:"
fi
echo "  sudo systemctl enable --now $unit"
