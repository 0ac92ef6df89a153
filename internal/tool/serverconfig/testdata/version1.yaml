# Every key of format 1 but those that name files. It must be read for good.
version: 1
domain: example.org
listen: {sip: "[::]:5070", sip_tls: 0.0.0.0:5071, http: ":443", metrics: localhost:9100}
public_address: 203.0.113.7
public_url: https://ptt.example.org
service:
  mcptt_psi: ptt
  mcdata_psi: sip:data@example.net
  affiliate_all: true
  normal_priority: mcpttq.1
  imminent_peril_priority: mcpttq.2
  emergency_priority: mcpttq.3
  priority_levels: 50
  talk_limit: 1m
  revoke_grace: 1500ms
  private_hang_time: 11s
  private_max_duration: 1h
  emergency_limit: 1d
  ring_time: 12s
  required_member_wait: 13s
  max_user_groups: 14
  max_text_size: 2000
  text_rate: 20
  alias_limits: {driver: 1}
users:
  - id: alice
    name: Alice Müller
    login: am
    password_hash: $2a$04$abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0
    mcdata_id: alice-data
    organization: Fire
    rights: [private_call, regroup, short_data]
    without_rights: short_data
    implicit_groups: [fire]
    emergency_group: fire
    aliases: [driver]
    contacts: [sip:007@example.net]
    controls: sip:007@example.net
    max_group_calls: 2
    max_private_calls: 3
    max_affiliations: 4
  - {id: "sip:007@example.net", disabled: yes}
groups:
  - &fire
    id: fire
    name: 112
    members:
      - alice
      - {user: "sip:007@example.net", priority: 0, type: dispatcher, receive_only: true, required: true}
    talkers: 2
    hang_time: 15s
  - <<: *fire
    id: depot
    members: []
    talkers: 1
    chat: true
    protected: false
    disabled: true
    preconfigured: true
    emergency: false
    imminent_peril: no
    alerts: off
    conference_events: false
    short_data: false
    queueing: false
    audio_cut_in: true
    dual_floor: false
    min_participants: 2
    max_participants: 9
    max_duration: 2h
    areas: [{center: {lat: 48.5, lon: -2.25}, radius_metres: 300}]
sip:
  subscribers:
    - {id: console, private_id: desk, digest_hash: "00112233445566778899001122334455", user: alice}
    - {id: radio1, sim: {k: 465b5ce8b199b49faa5f0a2ee238a6bc, op: cdc202d5123e20f62b6d676ac72cb318}}
    - {id: radio2, sim: {k: 465b5ce8b199b49faa5f0a2ee238a6bc, opc: cd63cb71954a9f4e48a5994e37a02baf}}
  subscribers_only: true
  peers: [192.0.2.1, "2001:db8::/32"]
  proxy: sip:pcscf.example.org;lr
  max_registrations: 16
  max_clients_per_user: 17
  max_udp_request: 8000
login:
  issuer: https://id.example.org
  audience: ptt
  apps: [{id: radio, redirect_uris: ["org.example.radio:/back"]}]
  token_lifetime: 10m
  refresh_lifetime: 2d
keys: {protection: off, period: 7d, rekey_delay: 5s}
media: {ports: 20000-20999, max_legs: 18, floor_rate: 19, packet_rate: 120, floor_acks: true}
location:
  report_every: 5m
  report_after_metres: 200
  emergency_report_every: 10s
  alert_areas:
    - polygon: [{lat: 0, lon: 0}, {lat: 1, lon: 0}, {lat: 0, lon: 1}]
mbms:
  bearers:
    - {tmgi: 000010, address: 239.1.2.3:9000, capacity: 4, service_areas: [7], qci: 66, frequency: 6300, report_suspension: true}
  min_listeners: 3
  protected: false
  interface: eth1
  ttl: 5
