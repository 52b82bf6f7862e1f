#!/bin/sh
# Makes a broker's credentials. No secret is printed, or passed on a command line.
set -eu

usage() {
    cat >&2 <<END
usage: enrol.sh [--dir FOLDER] COMMAND
  authority HOST...       a certificate authority, and the broker's certificate for these names
  password NAME FILE      a new password for NAME, written to FILE
  certificate NAME INTO   NAME.crt, NAME.key and ca.crt, written to the folder INTO
  revoke NAME             shuts NAME out of the fleet's broker for good
Afterwards: systemctl reload mosquitto
END
    exit 2
}

fail() {
    echo "enrol.sh: $1" >&2
    exit 2
}

check_name() {
    case $1 in
    '' | [!A-Za-z0-9]* | *[!A-Za-z0-9_.-]*) fail "'$1' is no name: use letters, digits, '_', '.' and '-'" ;;
    esac
    [ ${#1} -le 64 ] || fail "'$1' is longer than 64 characters"
}

let_broker_read() {
    chmod 640 "$@"
    if [ "$(id -u)" = 0 ] && getent group mosquitto >/dev/null; then chgrp mosquitto "$@"; fi
}

new_key() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"
}

# issue COMMON_NAME PATH_WITHOUT_SUFFIX EXTENSIONS
issue() {
    [ -f "$dir/ca.key" ] || fail "$dir has no authority; run: enrol.sh authority HOST"
    new_key "$2.key"
    printf '%s\n' "$3" basicConstraints=CA:FALSE keyUsage=critical,digitalSignature \
        subjectKeyIdentifier=hash authorityKeyIdentifier=keyid >"$scratch/extensions"
    openssl req -new -key "$2.key" -subj "/CN=$1" -out "$scratch/request"
    openssl x509 -req -in "$scratch/request" -CA "$dir/ca.crt" -CAkey "$dir/ca.key" -days 3650 \
        -set_serial "0x$(openssl rand -hex 16)" -extfile "$scratch/extensions" -out "$2.crt" \
        2>"$scratch/said" || fail "$(cat "$scratch/said")"
    chmod 644 "$2.crt"
}

# replace_password NAME [FILE_WITH_ITS_NEW_LINE]
replace_password() {
    touch "$dir/passwords"
    { awk -F: -v name="$1" '$1 != name ""' "$dir/passwords" && cat "${2:-/dev/null}"; } >"$dir/passwords.new"
    let_broker_read "$dir/passwords.new"
    mv "$dir/passwords.new" "$dir/passwords"
}

dir=/etc/mosquitto/hearthflex
if [ "${1:-}" = --dir ] && [ $# -ge 2 ]; then
    dir=$2
    shift 2
fi
case ${1:-}:$# in
authority:[01]) usage ;;
authority:* | password:3 | certificate:3 | revoke:2) ;;
*) usage ;;
esac
mkdir -p "$dir"
umask 077
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

case $1 in
authority)
    shift
    names=
    for host; do
        case $host in
        '' | *[!A-Za-z0-9.:-]*) fail "'$host' is no host name or address" ;;
        *:*) names=$names,IP:$host ;;
        *[!0-9.]*) names=$names,DNS:$host ;;
        *) names=$names,IP:$host ;;
        esac
    done
    if [ ! -f "$dir/ca.key" ]; then # a new one would shut out every home
        new_key "$dir/ca.key"
        openssl req -x509 -new -key "$dir/ca.key" -subj "/CN=Hearthflex fleet" -days 7300 \
            -addext keyUsage=critical,keyCertSign,cRLSign -out "$dir/ca.crt"
        chmod 644 "$dir/ca.crt"
    fi
    issue "Hearthflex broker" "$dir/broker" "extendedKeyUsage=serverAuth
subjectAltName=${names#,}"
    touch "$dir/passwords"
    let_broker_read "$dir/broker.key" "$dir/passwords"
    ;;
password)
    check_name "$2"
    openssl rand -hex 24 >"$3"
    printf '%s:%s\n' "$2" "$(cat "$3")" >"$scratch/line"
    mosquitto_passwd -U "$scratch/line"
    replace_password "$2" "$scratch/line"
    ;;
certificate)
    check_name "$2"
    mkdir -p "$3"
    issue "$2" "$3/$2" extendedKeyUsage=clientAuth
    cmp -s "$dir/ca.crt" "$3/ca.crt" || cp "$dir/ca.crt" "$3/ca.crt"
    ;;
revoke)
    check_name "$2"
    [ -f "$dir/fleet.acl" ] || fail "$dir has no fleet.acl"
    replace_password "$2"
    printf '\nuser %s\ntopic deny #\n' "$2" >>"$dir/fleet.acl"
    ;;
esac
