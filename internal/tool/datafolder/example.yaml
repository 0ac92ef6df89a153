# The users and groups of "mcptt serve". Change them, and run "mcptt admin reload".
# "mcptt password" makes a password_hash, and docs/server.md lists every key.
version: 1
domain: mcptt.example # so alice is sip:alice@mcptt.example

listen:
  sip: 127.0.0.1:5060
  http: 127.0.0.1:8443

users:
  - id: alice
    name: Alice
    password_hash: HASH-alice
    rights: dispatcher
    implicit_groups: [fire] # affiliated to at login
  - id: bob
    name: Bob
    password_hash: HASH-bob
    implicit_groups: [fire]
  - id: carol
    name: Carol
    password_hash: HASH-carol
    implicit_groups: [fire]

groups:
  - id: fire
    name: Fire brigade
    members: [alice, bob, carol]
    hang_time: 5m # silence that ends a call
  - id: depot
    name: Depot
    chat: true # members join by themselves
    members: [alice, bob, carol]
