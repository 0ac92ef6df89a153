package mikey_test

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	alice = "sip:alice@example.org"
	bob   = "sip:bob@example.org"
	carol = "sip:carol@example.org"
	month = 30 * 24 * time.Hour
)

var (
	now       = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	home      = newKMS("kms.example.org")
	aliceRing = keyring(alice)
	bobRing   = keyring(bob)
)

func newKMS(uri string) *kms.KMS {
	return keytest.Must(kms.New(kms.Config{URI: uri, Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
}

func keyring(uris ...string) *mikey.Keyring {
	return keytest.Must(home.Keyring(rand.Reader, now, uris...))
}
func newKey(p mikey.Purpose) mikey.Key { return keytest.Must(mikey.NewKey(rand.Reader, p)) }

func seal(k mikey.Key, e mikey.Envelope) []byte {
	return keytest.Must(aliceRing.Seal(rand.Reader, now, k, e))
}

// rewritten returns a PCK message from alice to bob that she signed after a change.
func rewritten(change func(*mikey.Message)) []byte {
	m := keytest.Must(mikey.Parse(seal(newKey(mikey.PCK), mikey.Envelope{To: bob})))
	change(m)
	data := keytest.Must(m.MarshalBinary())
	signed := data[:len(data)-eccsi.SignatureSize]
	return append(signed, keytest.Must(aliceRing.KeySets[0].Signing.Sign(rand.Reader, signed))...)
}

// Where Seal puts its payloads.
const (
	atTimestamp = 0
	atRand      = 1
	atInitiator = 2
	atPolicy    = 6
	atSAKKE     = 7
)

func withExtension(data []byte) func(*mikey.Message) {
	return func(m *mikey.Message) {
		m.Payloads = slices.Insert(m.Payloads, atSAKKE, mikey.Payload(mikey.Extension{Type: mikey.ExtensionKeyParameters, Data: data}))
	}
}

func without(i int) func(*mikey.Message) {
	return func(m *mikey.Message) { m.Payloads = slices.Delete(m.Payloads, i, i+1) }
}

func TestSealedOctets(t *testing.T) {
	const member = "sip:p25user01@etherstack.com"
	text := func(s string) string { return fmt.Sprintf("%04x%x", len(s), s) }
	common := "0b 00 ed4ea8c0 00000000  0e 10 6819e679461120e10ac458cce67b8024" +
		"0e 01 01" + text(alice) + "0e 02 01" + text(member) + "0e 06 01" + text("kms.example.org") + "0a 07 01" + text("kms.example.org")
	const policy = "1a 00 00 0012 000106 010110 04010c 050100 060100 140110  04 01 02 0111 04.{544}"
	for id, want := range map[mikey.KeyID]string{
		0x19bf9d37: "01 1a 05 01 19bf9d37 00 01" + common + policy,
		0x29bf9d37: "01 1a 05 01 29bf9d37 01 02  06 00 01 00 0000 04 29bf9d37" + common + policy,
		0x09bf9d37: "01 1a 05 01 01c8de7b 01 02  04 00 01 00 0000 08 09bf9d3701c8de7b" + common +
			"1a 00 00 001e 000106 010110 020104 04010c 050100 060100 0d0101 120104 130100 140110  15 01 02 0111 04.{544}" +
			"04 07 0047 43 0069a42a40 00000000 00 01 .{32} 01c8de7b 00 0024 .{72}",
	} {
		k := mikey.Key{ID: id, Secret: keytest.Hex("fcfe65cd967c58d260b603ccb9a887a9"), Rand: keytest.Hex("6819e679461120e10ac458cce67b8024")}
		want = "^" + strings.ReplaceAll(want, " ", "") + "2081.{128}04.{128}$"
		if got := hex.EncodeToString(seal(k, mikey.Envelope{To: member})); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%v:\n %s, want\n%s", id.Purpose(), got, want)
		}
	}
}

func TestEveryKindOfKeyOpens(t *testing.T) {
	for purpose := mikey.GMK; purpose <= mikey.MuSiK; purpose++ {
		for _, hide := range []bool{false, true} {
			k := newKey(purpose)
			k.Parameters = &mikey.Parameters{SharedWithGateway: hide, Revoked: !hide, Activation: now, Expiry: now.Add(month), Text: "Feuerwehr Süd"}
			switch purpose {
			case mikey.GMK, mikey.MuSiK:
				k.Parameters.Groups = []string{"sip:fire@example.org", "sip:rail@example.org"}
			case mikey.PCK:
				k.CarryROC = hide
			case mikey.MSCCK:
				k.Session = new(mikey.CSID(0))
			}
			data := seal(k, mikey.Envelope{To: bob, HideIdentities: hide})
			if bytes.Contains(data, []byte("sip:")) == hide || bytes.Contains(data, k.Secret) {
				t.Errorf("%v, hidden %v: the message shows the wrong things: %q", purpose, hide, data)
			}
			o, err := bobRing.Open(data, "")
			if err != nil {
				t.Fatalf("%v, hidden %v: %v", purpose, hide, err)
			}
			if !reflect.DeepEqual(o.Key, k) || o.Message.CheckPolicy() != nil {
				t.Errorf("opened %+v with %+v, want %+v with %+v", o.Key, o.Key.Parameters, k, k.Parameters)
			}
			if from := o.From; o.To != bob || !from.Is(alice) || from.Is(carol) || (from.URI == "") != hide || !from.Time.Equal(now) || from.KMS != "kms.example.org" {
				t.Errorf("%v, hidden %v: from %+v to %s", purpose, hide, from, o.To)
			}
		}
	}
}

func TestSAKKEToSelf(t *testing.T) {
	for _, purpose := range []mikey.Purpose{mikey.PCK, mikey.GMK} {
		k := newKey(purpose)
		data := seal(k, mikey.Envelope{To: bob, ToSelf: true})
		for _, ring := range []*mikey.Keyring{aliceRing, bobRing} {
			if o := keytest.Must(ring.Open(data, alice)); !bytes.Equal(o.Key.Secret, k.Secret) || o.Key.ID != k.ID {
				t.Errorf("%s opened another %v", o.To, purpose)
			}
		}
		if _, err := keyring(carol).Open(data, alice); !errors.Is(err, mikey.ErrWrongRecipient) {
			t.Errorf("a third party: %v", err)
		}
	}
}

func TestTwoKMSs(t *testing.T) {
	abroad := newKMS("kms.example.net")
	sender := &mikey.Keyring{KeySets: aliceRing.KeySets, Domains: []*mikey.Domain{abroad.Domain()}}
	recipient, k := keytest.Must(abroad.Keyring(rand.Reader, now, bob)), newKey(mikey.PCK)
	data := keytest.Must(sender.Seal(rand.Reader, now, k, mikey.Envelope{To: bob, ToKMS: "kms.example.net"}))
	if _, err := recipient.Open(data, alice); !errors.Is(err, mikey.ErrUnknownKMS) {
		t.Errorf("before the sender's KMS is trusted: %v", err)
	}
	recipient.Domains = append(recipient.Domains, home.Domain())
	if o := keytest.Must(recipient.Open(data, alice)); !bytes.Equal(o.Key.Secret, k.Secret) || o.From.KMS != "kms.example.org" {
		t.Errorf("opened %+v", o)
	}
}

func TestOpenErrorsAreDistinct(t *testing.T) {
	k := newKey(mikey.PCK)
	plain, hidden := seal(k, mikey.Envelope{To: bob}), seal(k, mikey.Envelope{To: bob, HideIdentities: true})
	bobLater := keytest.Must(home.Keyring(rand.Reader, now.Add(month), bob))
	impostor := keytest.Must(newKMS("kms.example.org").Keyring(rand.Reader, now, alice))
	withdrawn := keytest.Must(home.Keyring(rand.Reader, now.Add(-2*month), alice)).KeySets[0].Signing
	oldKeys := &mikey.Keyring{KeySets: []*mikey.KeySet{{Domain: home.Domain(), URI: alice, Period: home.Domain().Period(now), Signing: withdrawn}}}
	all := []error{mikey.ErrMalformed, mikey.ErrUnsupported, mikey.ErrSignature, mikey.ErrWrongSender,
		mikey.ErrWrongRecipient, mikey.ErrUnknownKMS, mikey.ErrKeyPeriod, mikey.ErrDecryption}
	for _, c := range []struct {
		name string
		ring *mikey.Keyring
		data []byte
		from string
		want error
	}{
		{"another KMS's keys", bobRing, keytest.Must(impostor.Seal(rand.Reader, now, k, mikey.Envelope{To: bob})), "", mikey.ErrSignature},
		{"keys two periods old", bobRing, keytest.Must(oldKeys.Seal(rand.Reader, now, k, mikey.Envelope{To: bob})), "", mikey.ErrSignature},
		{"another's name", bobRing, rewritten(func(m *mikey.Message) {
			m.Payloads[atInitiator] = mikey.Identity{Role: mikey.RoleInitiator, Type: 1, Data: []byte(carol)}
		}), "", mikey.ErrSignature},
		{"unexpected sender", bobRing, plain, carol, mikey.ErrWrongSender},
		{"unexpected hidden sender", bobRing, hidden, carol, mikey.ErrWrongSender},
		{"wrong recipient", aliceRing, plain, "", mikey.ErrWrongRecipient},
		{"wrong hidden recipient", aliceRing, hidden, "", mikey.ErrWrongRecipient},
		{"empty keyring", &mikey.Keyring{}, plain, "", mikey.ErrUnknownKMS},
		{"missing period", bobLater, plain, "", mikey.ErrKeyPeriod},
		{"missing hidden period", bobLater, hidden, "", mikey.ErrKeyPeriod},
		{"damaged before signing", bobRing, rewritten(func(m *mikey.Message) { m.Payloads[atSAKKE].(mikey.SAKKE).Data[272] ^= 1 }), "", mikey.ErrDecryption},
		{"parameter set 2", bobRing, rewritten(func(m *mikey.Message) { m.Payloads[atSAKKE] = mikey.SAKKE{ParameterSet: 2} }), "", mikey.ErrUnsupported},
		{"no timestamp", bobRing, rewritten(without(atTimestamp)), "", mikey.ErrMalformed},
		{"no RAND", bobRing, rewritten(without(atRand)), "", mikey.ErrMalformed},
		{"no initiator", bobRing, rewritten(without(atInitiator)), "", mikey.ErrMalformed},
		{"cut short", bobRing, plain[:len(plain)-1], "", mikey.ErrMalformed},
	} {
		_, err := c.ring.Open(c.data, c.from)
		for _, e := range all {
			if errors.Is(err, e) != errors.Is(c.want, e) {
				t.Errorf("%s: %v, want only %v", c.name, err, c.want)
			}
		}
	}
}

func TestSealRefuses(t *testing.T) {
	k := newKey(mikey.PCK)
	grouped := k
	grouped.Parameters = &mikey.Parameters{Groups: []string{"sip:fire@example.org"}}
	for _, c := range []struct {
		at   time.Time
		k    mikey.Key
		e    mikey.Envelope
		want string
	}{
		{now, k, mikey.Envelope{}, "no recipient"},
		{now, k, mikey.Envelope{To: bob, ToKMS: "other"}, "unknown KMS"},
		{now, k, mikey.Envelope{To: bob, From: carol}, "no signing key"},
		{now.Add(month), k, mikey.Envelope{To: bob}, "no signing key"},
		{now, mikey.Key{Secret: k.Secret}, mikey.Envelope{To: bob}, "Rand"},
		{now, mikey.Key{Rand: k.Rand}, mikey.Envelope{To: bob}, "sealing"},
		{now, k, mikey.Envelope{To: strings.Repeat("x", 1<<16)}, "ID length"},
		{now, grouped, mikey.Envelope{To: bob}, "groups for a PCK"},
	} {
		if _, err := aliceRing.Seal(rand.Reader, c.at, c.k, c.e); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAnyChangedOctetIsRefused(t *testing.T) {
	for _, data := range [][]byte{
		seal(newKey(mikey.PCK), mikey.Envelope{To: bob}),
		seal(newKey(mikey.GMK), mikey.Envelope{To: bob, HideIdentities: true}),
	} {
		keytest.Must(bobRing.Open(data, ""))
		for i, changed := range keytest.Changes(data) {
			// ErrDecryption would mean that decryption came before verification.
			if _, err := bobRing.Open(changed, ""); err == nil || errors.Is(err, mikey.ErrDecryption) {
				t.Fatalf("octet %d changed: %v", i, err)
			}
		}
	}
}

func TestOtherVendorsForms(t *testing.T) {
	data := seal(newKey(mikey.PCK), mikey.Envelope{To: bob})
	end := len(data) - eccsi.SignatureSize
	stamped := func(value uint64) []byte {
		return rewritten(func(m *mikey.Message) { m.Payloads[atTimestamp] = mikey.Timestamp{Value: value} })
	}
	for name, data := range map[string][]byte{
		"SIGN header unsigned":    append(data[:end:end], keytest.Must(aliceRing.KeySets[0].Signing.Sign(rand.Reader, data[:end-2]))...),
		"no policy":               rewritten(without(atPolicy)),
		"seconds in the low word": stamped(0xed4ea8c0),
		"stamped a year later":    stamped((0xed4ea8c0 + 365*86400) << 32),
		"unknown parameters":      rewritten(withExtension(bytes.Repeat([]byte{0xab}, 64))),
		"role 3 and a NUL": rewritten(func(m *mikey.Message) {
			m.Payloads[4] = mikey.Identity{Role: mikey.RoleKMS, Type: 1, Data: []byte("kms.example.org\x00")}
		}),
		"UID under role 1": rewritten(func(m *mikey.Message) {
			uid := aliceRing.KeySets[0].UID()
			m.Payloads[atInitiator] = mikey.Identity{Role: mikey.RoleInitiator, Type: 1, Data: uid[:]}
		}),
	} {
		if _, err := bobRing.Open(data, alice); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestUnencryptedParameters(t *testing.T) {
	for data, want := range map[string]mikey.Parameters{
		"01 00000001 0069a42a40 0000000000":           {Activation: now},
		"02 00000002 0000000000 0069a42a40 0002 6869": {Revoked: true, SharedWithGateway: true, Expiry: now, Text: "hi"},
	} {
		if got := keytest.Must(bobRing.Open(rewritten(withExtension(keytest.Hex(data))), alice)).Key.Parameters; !reflect.DeepEqual(got, &want) {
			t.Errorf("%s: %+v", data, got)
		}
	}
}

func TestCheckPolicy(t *testing.T) {
	m := mikey.Message{Payloads: []mikey.Payload{mikey.Policy{Parameters: []mikey.PolicyParameter{{Type: mikey.PolicyCipher, Value: []byte{1}}}}}}
	if err := m.CheckPolicy(); !errors.Is(err, mikey.ErrUnsupported) {
		t.Errorf("AES-CM: %v", err)
	}
}

func BenchmarkSeal(b *testing.B) {
	for _, purpose := range []mikey.Purpose{mikey.PCK, mikey.GMK} {
		b.Run(purpose.String(), func(b *testing.B) {
			b.ReportAllocs()
			k := newKey(purpose)
			for i := 0; b.Loop(); i++ {
				seal(k, mikey.Envelope{To: fmt.Sprintf("sip:%d@example.org", i)})
			}
		})
	}
}

func BenchmarkOpen(b *testing.B) {
	b.ReportAllocs()
	data := seal(newKey(mikey.PCK), mikey.Envelope{To: bob})
	for b.Loop() {
		keytest.Must(bobRing.Open(data, alice))
	}
}

func TestReplayUnderAnotherSignature(t *testing.T) {
	var guard mikey.ReplayGuard
	first := seal(newKey(mikey.PCK), mikey.Envelope{To: bob})
	signed := slices.Clone(first[:len(first)-eccsi.SignatureSize])
	again := append(signed, keytest.Must(aliceRing.KeySets[0].Signing.Sign(rand.Reader, signed))...)
	for i, data := range [][]byte{first, seal(newKey(mikey.PCK), mikey.Envelope{To: bob}), again} {
		if err := guard.Check(now, keytest.Must(bobRing.Open(data, alice))); errors.Is(err, mikey.ErrReplay) != (i == 2) {
			t.Errorf("message %d: %v", i, err)
		}
	}
}

// RFC 3830 4.1.2 and 6.1. The expected key was computed with Python's hmac module.
func TestTheHeaderNamesThePRF(t *testing.T) {
	key := mikey.Key{
		ID: 0x10000001, MIKEY1: true,
		Secret: keytest.Hex("000102030405060708090a0b0c0d0e0f"), Rand: keytest.Hex("101112131415161718191a1b1c1d1e1f"),
	}
	message := seal(key, mikey.Envelope{To: bob})
	opened := keytest.Must(bobRing.Open(message, alice))
	master := opened.Key.SRTP(mikey.CSInitiator)
	if got := fmt.Sprintf("%d %x %x", message[3], master.Key, master.Salt); got != "0 6fba4dd0f0cc36eb65bbdb89ba3f7665 a2b4235079be8d1c817f78bd" {
		t.Errorf("got %s", got)
	}
	for prf, want := range map[mikey.PRF]error{0: nil, 1: nil, 3: mikey.ErrUnsupported, 99: mikey.ErrUnsupported} {
		opened := keytest.Must(bobRing.Open(rewritten(func(m *mikey.Message) { m.PRF = prf }), alice))
		if err := opened.Message.CheckPolicy(); !errors.Is(err, want) || opened.Key.MIKEY1 != (prf == 0) {
			t.Errorf("%v: %v, MIKEY1 %t", prf, err, opened.Key.MIKEY1)
		}
	}
}

// An empty map implies the default policy (TS 33.180 E.1.2), so another needs the sessions of E.3.3.
func TestAPrivateCallKeyWithItsOwnPolicyListsItsSessions(t *testing.T) {
	key := newKey(mikey.PCK)
	key.CarryROC = true
	m := keytest.Must(mikey.Parse(seal(key, mikey.Envelope{To: bob})))
	if m.MapType != mikey.MapGenericID || len(m.Sessions) != 2 || m.Sessions[0].ID != 0 || m.Sessions[1].ID != 1 {
		t.Errorf("%v map with %+v", m.MapType, m.Sessions)
	}
}
