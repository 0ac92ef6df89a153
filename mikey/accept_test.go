package mikey_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
)

func TestAcceptMakesEveryCheck(t *testing.T) {
	with := func(p mikey.Purpose, parameters mikey.Parameters) []byte {
		k := newKey(p)
		k.Parameters = &parameters
		return seal(k, mikey.Envelope{To: bob})
	}
	pck := seal(newKey(mikey.PCK), mikey.Envelope{To: bob})
	hidden := seal(newKey(mikey.PCK), mikey.Envelope{To: bob, HideIdentities: true})
	ofFire := with(mikey.GMK, mikey.Parameters{Groups: []string{"sip:fire@example.org"}})
	otherCipher := rewritten(func(m *mikey.Message) {
		for _, payload := range m.Payloads {
			if p, ok := payload.(mikey.Policy); ok {
				p.Parameters[0].Value = []byte{1}
			}
		}
	})
	fromHome := func(kms, sender string) bool { return kms == "kms.example.org" && sender == alice }
	for name, c := range map[string]struct {
		message []byte
		late    time.Duration
		want    mikey.Expected
		err     error
	}{
		"anyone's":            {pck, 0, mikey.Expected{Purpose: mikey.PCK}, nil},
		"one of two, hidden":  {hidden, 0, mikey.Expected{Purpose: mikey.PCK, From: []string{carol, alice}, Vouches: fromHome}, nil},
		"another signer":      {pck, 0, mikey.Expected{Purpose: mikey.PCK, From: []string{bob, carol}}, mikey.ErrWrongSender},
		"an unknown signer":   {hidden, 0, mikey.Expected{Purpose: mikey.PCK, From: []string{""}}, mikey.ErrWrongSender},
		"another KMS":         {pck, 0, mikey.Expected{Purpose: mikey.PCK, Vouches: func(_, _ string) bool { return false }}, mikey.ErrWrongSender},
		"another purpose":     {pck, 0, mikey.Expected{Purpose: mikey.CSK}, mikey.ErrWrongKey},
		"another cipher":      {otherCipher, 0, mikey.Expected{Purpose: mikey.PCK}, mikey.ErrUnsupported},
		"its group":           {ofFire, 0, mikey.Expected{Group: "sip:fire@example.org"}, nil},
		"another group":       {ofFire, 0, mikey.Expected{Group: "sip:police@example.org"}, mikey.ErrWrongKey},
		"old":                 {pck, time.Hour, mikey.Expected{Purpose: mikey.PCK}, mikey.ErrStale},
		"old, of any age":     {pck, time.Hour, mikey.Expected{Purpose: mikey.PCK, AnyAge: true}, nil},
		"old, and held":       {pck, time.Hour, mikey.Expected{Purpose: mikey.PCK, Held: func(mikey.KeyID) bool { return true }}, nil},
		"revoked":             {with(mikey.CSK, mikey.Parameters{Revoked: true}), 0, mikey.Expected{Purpose: mikey.CSK}, mikey.ErrRevoked},
		"revoked, and stored": {with(mikey.GMK, mikey.Parameters{Revoked: true}), 0, mikey.Expected{AnyStatus: true}, nil},
		"a revoked MuSiK":     {with(mikey.MuSiK, mikey.Parameters{Revoked: true}), 0, mikey.Expected{Purpose: mikey.MuSiK}, nil},
		"an expired MuSiK":    {with(mikey.MuSiK, mikey.Parameters{Expiry: now}), 0, mikey.Expected{Purpose: mikey.MuSiK}, mikey.ErrExpired},
	} {
		c.want.Replays = new(mikey.ReplayGuard)
		if opened, err := bobRing.Accept(now.Add(c.late), c.message, c.want); !errors.Is(err, c.err) || (opened == nil) != (c.err != nil) {
			t.Errorf("%s: %v, want %v", name, err, c.err)
		}
	}
}

func TestAcceptRemembersOnlyWhatItTook(t *testing.T) {
	message := seal(newKey(mikey.PCK), mikey.Envelope{To: bob})
	if _, err := bobRing.Accept(now, message, mikey.Expected{Purpose: mikey.PCK}); err == nil {
		t.Error("a caller has forgotten replays, and is not told")
	}
	var guard mikey.ReplayGuard
	for i, step := range []struct {
		purpose mikey.Purpose
		want    error
	}{{mikey.CSK, mikey.ErrWrongKey}, {mikey.PCK, nil}, {mikey.PCK, mikey.ErrReplay}} {
		if _, err := bobRing.Accept(now, message, mikey.Expected{Purpose: step.purpose, Replays: &guard}); !errors.Is(err, step.want) {
			t.Errorf("step %d: %v, want %v", i, err, step.want)
		}
	}
}
