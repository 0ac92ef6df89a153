package callsetup

import (
	"fmt"
	"io"
	"slices"

	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// encryptSignalling puts the binary signalling of short data under the hop's key
// (TS 33.180 5.8.1, 8.5.4).
func (p *Protection) encryptSignalling(rand io.Reader, b Body) error {
	for i, part := range b {
		if !part.Is(mcdata.SignallingContentType) {
			continue
		}
		message, err := mcdata.ParseMessage(part.Data)
		if err != nil {
			return err
		}
		header := dppk.Header{Type: uint8(message.Type()), KeyID: uint32(p.Key.ID)}
		switch m := message.(type) {
		case *mcdata.Signalling:
			header.Time = m.Time
		case *mcdata.Notification:
			header.Time = m.Time
		default:
			continue
		}
		b[i].Data, err = dppk.Seal(rand, p.Key.Secret, header, part.Data)
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *Protection) decryptSignalling(b Body) error {
	for i, part := range b {
		if !part.Is(mcdata.SignallingContentType) {
			continue
		}
		message, _ := mcdata.ParseMessage(part.Data) // its reader will refuse a bad one
		if _, protected := message.(*mcdata.Protected); !protected {
			continue
		}
		payload, err := dppk.Parse(part.Data)
		if err != nil {
			return err
		}
		key, err := p.key(payload.KeyID)
		if err != nil {
			return err
		}
		b[i].Data, err = payload.Open(key.Secret)
		if err != nil {
			return err
		}
	}
	return nil
}

// key returns the key that a message names.
func (p *Protection) key(id uint32) (mikey.Key, error) {
	if p != nil {
		for _, k := range slices.Concat([]mikey.Key{p.Key}, p.Accept) {
			if k.ID == mikey.KeyID(id) && len(k.Secret) > 0 {
				return k, nil
			}
		}
	}
	return mikey.Key{}, fmt.Errorf("key %v is unknown", mikey.KeyID(id))
}
