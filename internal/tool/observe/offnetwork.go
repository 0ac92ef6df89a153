package observe

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// controlKeys returns what SRTCP under a key may be protected with. TS 33.180 gives off-network floor control
// no crypto session of its own, so under a GMK or PCK each one that a radio could take is tried.
func controlKeys(key mikey.Key) []mikey.SRTPKey {
	keys := []mikey.SRTPKey{key.ControlSRTP()}
	if purpose := key.ID.Purpose(); purpose == mikey.GMK || purpose == mikey.PCK {
		for _, session := range []mikey.CSID{mikey.CSControl, mikey.CSGroup, mikey.CSInitiator, mikey.CSResponder} {
			keys = append(keys, key.SRTP(session))
		}
	}
	return keys
}

// ShortData decrypts the secured payloads of an off-network short message, whose key may travel with them.
func (k *Keys) ShortData(m *mcdata.OffNetworkMessage) ([]mcdata.Payload, error) {
	var payloads []mcdata.Payload
	for _, secured := range m.Secured {
		protected, err := dppk.Parse(secured)
		if err != nil {
			return nil, err
		}
		id := mikey.KeyID(protected.KeyID)
		l, ok := k.find(id)
		if !ok && k != nil && protected.KeyMessage != nil {
			_, _ = k.Open(protected.KeyMessage) // it may be sealed for someone else
			l, ok = k.find(id)
		}
		if !ok {
			return nil, ErrNoKey
		}
		plain, err := protected.Open(l.key.Secret)
		if err != nil {
			return nil, err
		}
		if len(plain) == 0 || plain[0] != byte(mcdata.TypeData) { // one Payload element, and not a whole DATA PAYLOAD
			plain = append([]byte{byte(mcdata.TypeData), 1}, plain...)
		}
		inner, err := mcdata.ParseMessage(plain)
		if err != nil {
			return nil, fmt.Errorf("inside the protected payload: %w", err)
		}
		data, ok := inner.(*mcdata.Data)
		if !ok {
			return nil, errors.New("the protected payload holds no DATA PAYLOAD")
		}
		payloads = append(payloads, data.Payloads...)
	}
	return payloads, nil
}
