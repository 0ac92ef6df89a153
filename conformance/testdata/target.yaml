version: 1
tester:
  patience: 30s # for a busy machine
options:
  mbms: false
client:
  public_id: sip:+15550100@ims.operator.example
  private_id: 310150123456789@ims.operator.example
  client_id: urn:uuid:5d0c7c54-8f0e-4b7e-9d55-0c1f6a0b9e21
  username: engine 7
  password: 'pä"ss=word'
  sim: {k: 000102030405060708090a0b0c0d0e0f, op: 101112131415161718191a1b1c1d1e1f}
