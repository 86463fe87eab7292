# An example config. Run it with: callwire serve --config callwire.yaml
# Flags beat CALLWIRE_* variables, which beat this file. docs/daemon.md lists every key.

listen: 127.0.0.1:8421
data: ./data # This folder holds the events, the progress of webhooks and idempotency keys.
switches: ["esl://:ClueCon@127.0.0.1:8021"]

# A command that names no gateway or SIP profile uses these.
defaults:
  gateway: carrier
  profile: external

# These modules add commands or destinations of your own. Paths are relative to this file.
plugins: []

# Serve TLS if the daemon listens anywhere but on loopback.
# tls: { cert: cert.pem, key: key.pem }

# Tenants' prompts and recordings are kept within these bounds. Give url if a switch cannot reach
# the daemon at its listen address.
# files: { url: "http://10.0.0.5:8421", quotaBytes: 2000000000, retentionDays: 30 }

# Switches send live audio here, over UDP. Set it if a firewall or NAT is between them and the daemon.
# audio: { host: 10.0.0.11, ports: 40000-40999 }

# While the daemon is far behind a switch, it refuses new calls with 503. This turns that off.
# overload: { refuse: false }

# The hashes below match no token. Make a token and its hash with: callwire token
tenants:
  ops:
    tokens: ["sha256:0000000000000000000000000000000000000000000000000000000000000000"]
    operator: true # An operator may send every command to every call.
  acme:
    tokens: ["sha256:1111111111111111111111111111111111111111111111111111111111111111"]
    # Inbound calls to these numbers are acme's, and it may show them as its caller ID.
    numbers: ["+15550199"]
    # A number that it dials with no country code is read in this country.
    country: US
    # Without this list, a tenant may send every command but api and execute.
    commands: [answer, play, gather, record, record_stop, hangup, dial]
    dial:
      allow: ["+1*", "sip:*@pbx.example.com"]
      deny: ["+1900*"]
      gateway: carrier
      profile: external
      maxCalls: 50
      perSecond: 5
    # The tenant's paths are relative to these folders on the switch.
    media: /usr/share/freeswitch/sounds/acme
    recordings: /var/lib/freeswitch/recordings/acme
    # Make a secret with: echo "whsec_$(openssl rand -base64 32)"
    # webhook: { url: "https://acme.example.com/calls", secret: "whsec_..." }
    # To change it without a gap, keep the old one beside it as previousSecret for a while.
