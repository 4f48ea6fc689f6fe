# Sourced by tests/run and load-tests/run: PostgreSQL and Redis from the system's packages.

# Debian keeps the server's programs off the path.
require_servers() {
  require_packages Redis 'redis-server --version' redis-server
  require_packages PostgreSQL 'command -v initdb || ls /usr/lib/postgresql/*/bin/initdb' postgresql
  if ! command -v initdb >/dev/null; then
    PATH=$PATH:$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
  fi
}

# Prints a free port below the range from which outgoing connections take their ports.
free_port() {
  local port
  while port=$((10000 + RANDOM % 2000)); (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do :; done
  echo "$port"
}

# PostgreSQL refuses to run as root.
as_server_user() {
  if [ "$(id -u)" = 0 ]; then
    (cd / && setpriv --reuid=65534 --regid=65534 --clear-groups "$@")
  else
    "$@"
  fi
}

make_certificates() {
  local key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2)
  openssl req -x509 "${key[@]}" -subj /CN=test-ca -keyout "$1/ca.key" -out "$1/ca.pem"
  openssl req -x509 "${key[@]}" -subj /CN=test-server -CA "$1/ca.pem" -CAkey "$1/ca.key" \
    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
    -keyout "$1/server.key" -out "$1/server.pem"
} 2>/dev/null

stop_services() {
  as_server_user pg_ctl stop --silent --mode immediate --pgdata "$services/postgres" || true
  [ -z "${redis_process:-}" ] || kill "$redis_process"
  rm -rf "$services"
}

# Prints the folder to keep the servers' files in. The tests leave PostgreSQL with tens of thousands
# of files, which can take a minute to delete from a disk, so memory is used if it has 2 GB free.
scratch_folder() {
  local free_kb
  free_kb=$(df -Pk /dev/shm 2>/dev/null | awk 'NR == 2 { print $4 }') || true
  if [ -w /dev/shm ] && [ "${free_kb:-0}" -ge 2000000 ]; then
    echo /dev/shm
  else
    echo /tmp
  fi
}

# Throwaway instances with passwords and TLS, which end with this shell.
start_services() {
  require_packages OpenSSL 'openssl version' openssl
  services=$(mktemp -d "$(scratch_folder)/replyline-services.XXXXXX")
  trap stop_services EXIT
  make_certificates "$services"
  echo test-password >"$services/password"
  [ "$(id -u)" != 0 ] || chown -R 65534:65534 "$services"

  local port tls_port
  port=$(free_port)
  as_server_user initdb --no-sync --no-locale --encoding UTF8 --username test --auth scram-sha-256 \
    --pwfile "$services/password" --pgdata "$services/postgres" >/dev/null
  # No test crashes this server or the machine, so nothing that it writes has to reach the disk.
  as_server_user pg_ctl start --silent --pgdata "$services/postgres" --log "$services/postgres.log" \
    --options "-p $port -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=500 \
      -c fsync=off -c full_page_writes=off \
      -c ssl=on -c ssl_cert_file=$services/server.pem -c ssl_key_file=$services/server.key"
  export REPLYLINE_TEST_POSTGRES_PORT=$port

  port=$(free_port)
  until tls_port=$(free_port); [ "$tls_port" != "$port" ]; do :; done
  redis-server --bind 127.0.0.1 --port "$port" --tls-port "$tls_port" --requirepass test-password \
    --tls-cert-file "$services/server.pem" --tls-key-file "$services/server.key" --tls-auth-clients no \
    --save '' --dir "$services" >"$services/redis.log" &
  redis_process=$!
  export REPLYLINE_TEST_REDIS_PORT=$port REPLYLINE_TEST_REDIS_TLS_PORT=$tls_port
  export REPLYLINE_TEST_CA=$services/ca.pem
}
