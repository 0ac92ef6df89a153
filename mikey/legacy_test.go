package mikey_test

import (
	"bytes"
	"crypto/rand"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
)

// TS 24.481 7.5.2 to 7.5.4.
func TestThePrivateUseValuesOfEarlyReleasesAreRead(t *testing.T) {
	for _, hide := range []bool{false, true} {
		k := newKey(mikey.PCK)
		k.Parameters = &mikey.Parameters{Text: "early"}
		m := keytest.Must(mikey.Parse(seal(k, mikey.Envelope{To: bob, HideIdentities: hide, ToSelf: true})))
		for i, p := range m.Payloads {
			switch p := p.(type) {
			case mikey.Identity:
				if role, ok := map[mikey.Role]mikey.Role{9: 240, 8: 241}[p.Role]; ok {
					p.Role = role
				}
				m.Payloads[i] = p
			case mikey.SAKKE:
				p.IDScheme = 240
				m.Payloads[i] = p
			case mikey.Extension:
				if p.Type = map[mikey.ExtensionType]mikey.ExtensionType{6: 241, 7: 242}[p.Type]; p.Type == 241 {
					p.Data[2] = 241 // the ID scheme
				}
				m.Payloads[i] = p
			}
		}
		data := keytest.Must(m.MarshalBinary())
		data = data[:len(data)-eccsi.SignatureSize]
		data = append(data, keytest.Must(aliceRing.KeySets[0].Signing.Sign(rand.Reader, data))...)
		for to, ring := range map[string]*mikey.Keyring{bob: bobRing, alice: aliceRing} {
			got, err := ring.Open(data, alice)
			if err != nil || got.To != to || !bytes.Equal(got.Key.Secret, k.Secret) || got.Key.Parameters == nil || got.Key.Parameters.Text != "early" {
				t.Errorf("%s, hidden %v: %+v, %v", to, hide, got, err)
			}
		}
		if sender, err := bobRing.Verify(data); err != nil || !sender.Is(alice) {
			t.Errorf("hidden %v: %+v, %v", hide, sender, err)
		}
	}
}

// TS 24.481 7.4.2 e) to i).
func TestAGroupKeysHiddenIdentitiesAreByteStrings(t *testing.T) {
	m := keytest.Must(mikey.Parse(seal(newKey(mikey.GMK), mikey.Envelope{To: bob, HideIdentities: true})))
	for i, want := range []uint8{2, 2, 1, 1} {
		if id := m.Payloads[atInitiator+i].(mikey.Identity); id.Type != want {
			t.Errorf("%v has ID type %d", id.Role, id.Type)
		}
	}
}
