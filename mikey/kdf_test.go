package mikey_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

func TestUID(t *testing.T) {
	for _, v := range []struct {
		length, offset, period uint64
		want                   string
	}{
		{2592000, 0, 1388, "3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b"}, // TS 33.180 F.2.1
		{10, 0, 10, "94fb1a697c15d7e9d6b7062066affebda2d9e346e0090d67525c0c3ce666eafa"},
		{25920000, 45920000, 20393844, "8dc05540167345538475101514f4eabd384abd6ba665782abb312ecaf05934e1"},
	} {
		d := mikey.Domain{URI: "kms.example.org", KeyPeriod: v.length, KeyOffset: v.offset}
		if got := d.UID("sip:user@example.org", v.period).String(); got != v.want {
			t.Errorf("period %d: UID %s, want %s", v.period, got, v.want)
		}
	}
}

func TestKeyPeriods(t *testing.T) {
	d := mikey.Domain{KeyPeriod: 86400, KeyOffset: 3600}
	start := time.Date(1970, 1, 1, 1, 0, 0, 0, time.UTC) // 25,567 days and the offset after 1900
	if before, at := d.Period(start.Add(-time.Second)), d.Period(start); before != 25566 || at != 25567 {
		t.Errorf("periods around a boundary are %d and %d", before, at)
	}
	if got := d.PeriodStart(25567); !got.Equal(start) {
		t.Errorf("the period starts at %v", got)
	}
	if got := d.PeriodStart(1 << 60).Year(); got != 9999 {
		t.Errorf("a far period starts in %d", got)
	}
	if got := d.Period(time.Time{}); got != 0 {
		t.Errorf("a time before 1900 is in period %d", got)
	}
}

func checkSRTP(t *testing.T, got mikey.SRTPKey, key, salt, mki string) {
	t.Helper()
	if have, want := fmt.Sprintf("%x %x %x", got.Key, got.Salt, got.MKI), key+" "+salt+" "+mki; have != want {
		t.Errorf("key, salt and MKI are\n%s, want\n%s", have, want)
	}
}

func TestGroupKeyVector(t *testing.T) {
	const talker = "sip:p25user01@etherstack.com"
	gmk := mikey.Key{ID: 0x09bf9d37, Secret: keytest.Hex("fcfe65cd967c58d260b603ccb9a887a9"), Rand: keytest.Hex("6819e679461120e10ac458cce67b8024")}
	if got := gmk.GUKID(talker); got != 0x01c8de7b {
		t.Errorf("GUK-ID %v", got)
	}
	heard, found := gmk.ListenerSRTP(keytest.Hex("09bf9d3701c8de7b"))
	for _, k := range []mikey.SRTPKey{gmk.TalkerSRTP(talker), heard} {
		checkSRTP(t, k, "64837d2b4d69a266e4489d3807353ad9", "8b2f081ce8e8bdab1f8d9eb8", "09bf9d3701c8de7b")
		if !found || !k.CarryROC {
			t.Errorf("found %v, CarryROC %v", found, k.CarryROC)
		}
	}
	for _, mki := range []string{"09bf9d3601c8de7b", "09bf9d37", ""} {
		if _, found := gmk.ListenerSRTP(keytest.Hex(mki)); found {
			t.Errorf("MKI %q was taken for this group's", mki)
		}
	}
}

func TestSessionKeyVector(t *testing.T) {
	k := mikey.Key{ID: 0x1c5f7886, Secret: keytest.Hex("28ba74447f037dcc09ad7f2576dc2def"), Rand: keytest.Hex("30333032343661303730646133333265")}
	checkSRTP(t, k.SRTP(6), "185d08cb5a226d19d71679adf5e415be", "d1d648b2a0040633a3dd72e5", "1c5f7886")
	for purpose, session := range map[mikey.Purpose]mikey.CSID{mikey.CSK: 6, mikey.SPK: 6, mikey.MuSiK: 7, mikey.MSCCK: 7} {
		if k := newKey(purpose); k.ControlSRTP().Key != k.SRTP(session).Key {
			t.Errorf("control under a %v does not use session %v", purpose, session)
		}
	}
}

// The values were computed from TS 33.180 F.1.4 with Python's hmac module.
func TestXMLKeys(t *testing.T) {
	for secret, want := range map[string]string{
		"000102030405060708090a0b0c0d0e0f": "43b49017e5d2e1ec5a2516059318b9ec e12b5e4935e7340418ba8e4b15bdeb07",
		"000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f": "7a207c92dda082a33bd0737c826b0fa4c79a3e060112125d17c84f56a236fe33 " +
			"d8707853109cc35c91c1f103fc29cdb691f880bd961d0df7b757bd23aa7d0bcf",
	} {
		confidentiality, integrity := mikey.Key{ID: 0x2a0b0c0d, Secret: keytest.Hex(secret)}.XMLKeys(alice)
		if got := fmt.Sprintf("%x %x", []byte(confidentiality), []byte(integrity)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNewKey(t *testing.T) {
	k := keytest.Must(mikey.NewKey(bytes.NewReader(bytes.Repeat([]byte{0xff}, 36)), mikey.CSK))
	if k.ID != 0x2fffffff || len(k.Secret) != 16 || len(k.Rand) != 16 {
		t.Errorf("key %v with %d and %d octets", k.ID, len(k.Secret), len(k.Rand))
	}
	if _, err := mikey.NewKey(bytes.NewReader(make([]byte, 35)), mikey.CSK); err == nil {
		t.Error("a key was made from too little randomness")
	}
	if _, err := mikey.NewKey(rand.Reader, 7); err == nil {
		t.Error("a key was made for an unknown purpose")
	}
}

func TestUsable(t *testing.T) {
	for _, c := range []struct {
		p    *mikey.Parameters
		want error
	}{
		{nil, nil},
		{&mikey.Parameters{Activation: now, Expiry: now.Add(time.Second)}, nil},
		{&mikey.Parameters{Revoked: true}, mikey.ErrRevoked},
		{&mikey.Parameters{Activation: now.Add(time.Second)}, mikey.ErrNotActive},
		{&mikey.Parameters{Expiry: now}, mikey.ErrExpired},
	} {
		if err := (mikey.Key{Parameters: c.p}).Usable(now); !errors.Is(err, c.want) {
			t.Errorf("%+v: %v, want %v", c.p, err, c.want)
		}
	}
}

func TestKeysAreNotShown(t *testing.T) {
	k, ring := newKey(mikey.PCK), keyring(bob)
	k.Parameters = &mikey.Parameters{Revoked: true}
	opened := keytest.Must(ring.Open(seal(k, mikey.Envelope{To: bob}), alice))
	keytest.Hidden(t, k.Secret, k.Secret, k, &k, []mikey.Key{k}, struct{ K *mikey.Key }{&k}, opened, *opened, k.Usable(now))
	srtp := k.SRTP(mikey.CSInitiator)
	keytest.Hidden(t, srtp.Key[:], srtp, &srtp, []mikey.SRTPKey{srtp})
	set := ring.KeySets[0]
	keytest.Hidden(t, set.Signing.Bytes(), ring, set, *set)
	keytest.Hidden(t, set.Receiver.Bytes(), ring, set, *set)
}
