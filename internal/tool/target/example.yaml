# An implementation under test, for "mcptt conform" and "mcptt fuzz". See docs/conform.md.
# Keep the section "client" or "server", or both. File names count from this file's folder.
version: 1

# The tool's own end.
tester:
  address: 127.0.0.1   # an IPv4 address of this machine that the target can reach
  # Where the tool plays a client's servers. 0 takes a free port, which "start" then names.
  sip_port: 15060      # the SIP proxy, on UDP and TCP
  https_port: 18443    # the initial configuration, and login
  proxy_port: 18444    # the HTTP proxy, over TLS, with the KMS, CMS and GMS behind it
  # certificate: tester.pem   # for both, valid for the address; by default one is made up
  # key: tester.key
  patience: 5s         # how long an expected message may take
  pause: 30ms          # before each message that the tool sends, so that they keep their order

# Each case runs once for each of these.
protection: [clear, protected]

# What the implementation has. A case that needs more is not applicable.
options:

# Who presses talk, and says what the user is told. Without a program you are asked at a prompt.
user:
  # program: [./my-adapter, --verbose]   # speaks the line protocol; started anew for each run
  # lacks: [outgoing-call]               # indications that the implementation does not give

# A client under test: what its device and its user hold. The tool's servers give it the rest.
client:
  # sip: 127.0.0.1:5062   # where it listens; only needed with "login: false"
  public_id: sip:public-a@ims.example.org
  private_id: 001010123456789@ims.example.org
  # client_id: urn:uuid:0a0a0a0a-1111-4222-8333-444444444444   # by default this, or the one that it presents
  username: user-a
  password: "p&ss word"
  authentication: aka     # of its REGISTER; or digest, with that password; or none
  sim:                    # for IMS AKA
    k: 465b5ce8000000000000000000000000
    op: cdc202d5000000000000000000000000
  transport_key:          # protects the KMS's responses in a protected run
    id: 1
    secret: "0101010101010101010101010101010101010101010101010101010101010101"
  integrity_key:          # signs its requests and responses
    id: 2
    secret: "0202020202020202020202020202020202020202020202020202020202020202"

# A server under test. "mcptt conform --target FILE --provision" prints what it must hold.
# See docs/conform-server.md.
# server:
#   sip: 127.0.0.1:5060
#   transport: by_size              # or udp, or tcp
#   https: https://127.0.0.1:8443   # the URL of its initial configuration, or the base of that
#   # trust: ca.pem                 # for that URL; by default the system's authorities
#   domain: example.org
#   psi: sip:mcptt@example.org
#   mcdata_psi: sip:mcdata@example.org
#   kms_uri: kms.example.org        # by default whatever its KMS calls itself
#   app: mcptt                      # the OAuth client that the users log in from
#   redirect_uri: http://127.0.0.1/callback
#   group: sip:group-a@example.org
#   users:                          # three; any that are missing are made up
#     - id: sip:user-a@example.org
#       mcdata_id: sip:user-a-data@example.org
#       public_id: sip:user-a@example.org
#       private_id: user-a@example.org
#       username: sip:user-a@example.org
#       password: password of the MC user
#       sim: {k: 465b5ce8000000000000000000000000, op: cdc202d5000000000000000000000000}   # for IMS AKA
#     - id: sip:user-b@example.org
#       password: another password
#       # token: eyJhbGci...        # an access token, for the cases that do not test the login
