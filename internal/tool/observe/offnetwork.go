package observe

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// AddGroupKeys gives keys that no message of a capture carries: GMKs, as off the network, and the SPKs of servers.
func (k *Keys) AddGroupKeys(keys []mikey.Key) { k.groups = append(k.groups, keys...) }

// controlKeys returns what SRTCP under a key may be protected with. Off the network that is the key of
// the sender's speech (TS 33.180 7.4.1, 7.4.2), which under a GMK only the long MKI gives away.
func controlKeys(key mikey.Key, mki []byte) []mikey.SRTPKey {
	switch key.ID.Purpose() {
	case mikey.GMK:
		if talker, ok := key.ListenerSRTP(mki); ok {
			return []mikey.SRTPKey{talker}
		}
		return nil
	case mikey.PCK:
		return []mikey.SRTPKey{key.SRTP(mikey.CSInitiator), key.SRTP(mikey.CSResponder)}
	}
	return []mikey.SRTPKey{key.ControlSRTP()}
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
