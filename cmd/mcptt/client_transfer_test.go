package main

import "testing"

func TestCallsAreTransferredAndForwarded(t *testing.T) {
	t.Parallel()
	s := serveSite(t, `version: 1
users:
  - {id: alice, password_hash: HASH, rights: dispatcher}
  - {id: bob, password_hash: HASH}
  - {id: carol, password_hash: HASH}
  - {id: desk, forward: {to: alice}}
`)
	alice, bob, carol := s.radio("alice"), s.radio("bob"), s.radio("carol")
	carol.types("position 48.5 2.25", "status").shows("groups:")
	alice.types("locate carol", "wait call bob", "announce carol", "transfer carol", "wait ring bob", "forward carol")
	alice.shows(`carol is at 48\.\d+ 2\.2`)
	bob.types("call desk").shows("desk forwards your call to alice")
	alice.shows("bob is through to carol")
	carol.shows("from bob, private, transferred")
	bob.shows("alice transfers your call to carol")
	carol.types("hangup")
	bob.shows("call 3: ended")
	bob.types("call alice ring")
	carol.shows("forwarded by alice; ringing")
	carol.types("accept")
	alice.shows("the call of bob, forwarded to carol, was answered")
}
