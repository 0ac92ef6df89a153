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
	carol.types("position 48.5 2.25", "status").shows("is ready")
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

func TestRadioShowsAliasesAndMissingKeys(t *testing.T) {
	t.Parallel()
	s := serveSite(t, `version: 1
users:
  - {id: alice, password_hash: HASH, rights: dispatcher, aliases: [train], implicit_groups: [fire]}
  - {id: bob, password_hash: HASH, implicit_groups: [fire]}
  - {id: carol, password_hash: HASH, organization: rail}
groups: [{id: fire, members: [alice, bob]}]
service: {ad_hoc: {protected: true}}
`)
	alice, bob, carol := s.radio("alice"), s.radio("bob"), s.radio("carol")
	bob.types("status").shows("selected: fire")
	carol.types("status").shows("groups:")
	alice.types("alias train", "alias train bind fire", "call fire", "talk")
	bob.shows(`from alice \(train\) to fire`)
	bob.shows(`alice \(train\) has the floor`)
	alice.types("hangup", "emergency org=rail")
	carol.shows("you can neither hear nor be heard, for want of the keys of fire")
}

// The first release had no options of these names.
func TestAGroupMayBeNamedAsAnAdHocOption(t *testing.T) {
	t.Parallel()
	s := serveSite(t, `version: 1
users: [{id: alice, password_hash: HASH, implicit_groups: [clear]}, {id: bob, password_hash: HASH, implicit_groups: [clear]}]
groups: [{id: clear, members: [alice, bob]}]
`)
	alice, bob := s.radio("alice"), s.radio("bob")
	bob.shows("ready as")
	alice.types("emergency clear")
	bob.shows("from alice to clear")
}

func TestAnEmergencyTakesTheOptionsOfAnAdHocCall(t *testing.T) {
	t.Parallel()
	s := serveSite(t, `version: 1
users: [{id: alice, password_hash: HASH, rights: dispatcher}, {id: bob, password_hash: HASH}]
groups: [{id: fire, members: [alice, bob]}]
`)
	alice, bob := s.radio("alice"), s.radio("bob")
	bob.shows("ready as")
	alice.types("emergency bob clear")
	bob.shows("NOT encrypted")
}
