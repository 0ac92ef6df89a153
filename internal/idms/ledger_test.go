package idms

import (
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"
)

// The record as the first release with a ledger wrote it.
const format1 = `{"format":1,"password":"fingerprint","floor":2000000,
"logins":{"kept":{"began":1000000,"used":3000000,"turn":2,"devices":["urn:a"]},"ended":{"began":3000000,"used":3000000,"ended":true}},
"revoked":{"urn:b":{"at":"1970-01-01T00:00:03Z"}}}`

func TestALedgerOfFormat1Reads(t *testing.T) {
	l, err := NewLedger(map[string][]byte{"login/users/alice": []byte(format1), "other": {1}}, time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	for login, want := range map[Login]bool{
		{"kept", time.Unix(1, 0)}: true, {"ended", time.Unix(3, 0)}: false, {"old", time.Unix(2, 0)}: false, {"new", time.Unix(4, 0)}: true,
	} {
		if l.Stands("alice", login) != want {
			t.Errorf("%s stands: %v", login.ID, !want)
		}
	}
	if !l.Admits("alice", "urn:a", nil) || l.Admits("alice", "urn:b", &Login{}) {
		t.Error("the wrong device is revoked")
	}
	if !l.Stands("alice", l.NewLogin(time.Unix(0, 0))) {
		t.Error("a clock that was set back locks the user out")
	}
}

// An outside provider's token may name its session, its login's time, or neither.
func TestAnOutsideTokenEndsWithItsLogin(t *testing.T) {
	l, _ := NewLedger(nil, time.Hour)
	now := time.Unix(1000, 0)
	session := Claims{Session: "single sign-on"}
	l.Bind(now, "alice", "urn:a", session.Login(now, "h.first.s"))
	l.Bind(now, "alice", "urn:b", new(Claims).Login(now, "h.bare.s"))
	l.Revoke(now, "alice", "urn:a")
	l.Revoke(now, "alice", "urn:b")
	if l.Stands("alice", session.Login(now, "h.refreshed.s")) || l.Stands("alice", new(Claims).Login(now, "h.bare.resigned")) {
		t.Error("a revoked device's token stands")
	}
	if !l.Stands("alice", new(Claims).Login(now, "h.other.s")) {
		t.Error("another device's token has ended")
	}
}

func FuzzLedger(f *testing.F) {
	f.Add([]byte(format1))
	f.Add([]byte(`{"format":1,"logins":{"a":null}}`))
	f.Fuzz(func(t *testing.T, record []byte) {
		l, err := NewLedger(map[string][]byte{"login/users/alice": record}, time.Hour)
		if err != nil {
			return
		}
		now, login := time.Unix(5, 0), Login{"kept", time.Unix(1, 0)}
		l.Rotate(now, "alice", login, 2)
		l.EndLogins(now, "alice")
		if l.Stands("alice", login) {
			t.Error("an ended login stands")
		}
	})
}

func TestASaveThatFailsHalfWayLosesNoRecord(t *testing.T) {
	l, _ := NewLedger(nil, time.Hour)
	const users = 2*savedAtOnce + 1
	for i := range users {
		l.SetPassword(time.Unix(1, 0), fmt.Sprint("user", i), "fingerprint")
	}
	stored, calls, full := map[string][]byte{}, 0, errors.New("the disk is full")
	save := func(records map[string][]byte) error {
		if calls++; calls == 2 {
			return full
		}
		maps.Copy(stored, records)
		return nil
	}
	if err := l.Save(save); !errors.Is(err, full) || len(stored) != savedAtOnce {
		t.Fatalf("%d are stored: %v", len(stored), err)
	}
	if err := errors.Join(l.Save(save), l.Save(save)); err != nil || len(stored) != users || calls != 4 {
		t.Errorf("%d of %d are stored by %d calls: %v", len(stored), users, calls, err)
	}
}
