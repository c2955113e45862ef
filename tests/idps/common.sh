# shellcheck shell=sh disable=SC2154
# Sourced by each launcher once it has set `name` and a default PORT.
: "${SP_BASE_URL:?set it to the base URL of the service provider, e.g. http://localhost:8080}"
SP_BASE_URL=${SP_BASE_URL%/}
IDP_BASE_URL=${PUBLIC_URL:-http://${PUBLIC_HOST:-127.0.0.1}:$PORT}
IDP_DEPS=${IDP_DEPS:-${XDG_CACHE_HOME:-$HOME/.cache}/test-idps}

umask 077
STATE_DIR=${STATE_DIR:-$(mktemp -d -t "idp-$name.XXXXXX")}
mkdir -p "$STATE_DIR"
STATE_DIR=$(cd "$STATE_DIR" && pwd)

export PORT SP_BASE_URL IDP_BASE_URL IDP_DEPS STATE_DIR
echo "$name: starting on $IDP_BASE_URL, state in $STATE_DIR"
