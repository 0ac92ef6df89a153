package idms

import (
	"testing"
	"time"
)

const sharedUser = "sip:alice@mcptt.example"

// Two ledgers change one record at the same moment. The first stores its change, and the second merges.
func TestConcurrentChangesMerge(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	old, other := Login{"old", now.Add(-time.Hour)}, Login{"other", now.Add(-time.Minute)}
	bind := func(l *Ledger) { l.Bind(now, sharedUser, "radio", other) }
	revoke := func(l *Ledger) { l.Revoke(now, sharedUser, "radio") }
	for name, c := range map[string]struct {
		one, another func(*Ledger)
		holds        func(*Ledger) bool
	}{
		"a revocation and that device's login": {revoke, bind, func(l *Ledger) bool {
			return !l.Admits(sharedUser, "radio", nil) && !l.Stands(sharedUser, other) && !l.Stands(sharedUser, old)
		}},
		"an end of all logins and one that it did not list": {
			func(l *Ledger) { l.EndLogins(now, sharedUser) }, bind, func(l *Ledger) bool { return !l.Stands(sharedUser, other) },
		},
		"a reinstatement and another revocation": {func(l *Ledger) { l.Reinstate(sharedUser, "lost") }, revoke, func(l *Ledger) bool {
			return l.Admits(sharedUser, "lost", nil) && !l.Admits(sharedUser, "radio", nil)
		}},
		"a refresh and a login": {func(l *Ledger) { l.Rotate(now, sharedUser, old, 0) }, bind, func(l *Ledger) bool {
			return l.Stands(sharedUser, other) && l.Rotate(now, sharedUser, old, 0) == Reused
		}},
	} {
		for _, order := range [][2]func(*Ledger){{c.one, c.another}, {c.another, c.one}} {
			a, _ := NewLedger(nil, 24*time.Hour)
			b, _ := NewLedger(nil, 24*time.Hour)
			var version int64
			store := func(from *Ledger) {
				records, versions := from.Differences(from.Unshared())
				for key, data := range records {
					if versions[key] != version {
						t.Fatalf("%s: a write rests on version %d, not %d", name, versions[key], version)
					}
					version++
					for _, l := range []*Ledger{a, b} {
						if _, err := l.Follow(key, data, version); err != nil {
							t.Fatal(err)
						}
					}
				}
			}
			a.Bind(now, sharedUser, "radio", old)
			a.Revoke(now, sharedUser, "lost")
			store(a)
			order[0](a)
			order[1](b)
			store(a)
			store(b)
			settled := version
			store(a)
			store(b)
			if version != settled || !c.holds(a) || !c.holds(b) {
				t.Errorf("%s: %s", name, a.shared[sharedUser].data)
			}
		}
	}
}
