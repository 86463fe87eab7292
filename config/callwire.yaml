# callwire serve --config callwire.yaml
# Flags beat CALLWIRE_* variables, which beat this file. docs/daemon.md lists every key.

listen: 127.0.0.1:8421
switches: ["esl://:ClueCon@127.0.0.1:8021"]

# What commands use where they name none.
defaults:
  gateway: carrier
  profile: external

# Modules that export commands of your own, relative to this file.
plugins: []

# The hashes below match no token. Make a token and its hash with:
#   token=$(openssl rand -hex 24); echo "$token"; printf %s "$token" | sha256sum
tenants:
  ops:
    tokens: ["sha256:0000000000000000000000000000000000000000000000000000000000000000"]
    operator: true # every call, every command
  acme:
    tokens: ["sha256:1111111111111111111111111111111111111111111111111111111111111111"]
    numbers: ["+15550199"] # the caller IDs it may show
    commands: [answer, play, record, record_stop, hangup, dial] # default: all but the raw ones
    dial:
      allow: ["+1*", "sip:*@pbx.example.com"]
      deny: ["+1900*"]
      gateway: carrier
      profile: external
    media: /usr/share/freeswitch/sounds/acme
    recordings: /var/lib/freeswitch/recordings/acme
