package explain

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
)

func (d *decoder) mikey(data []byte) Node {
	m, err := mikey.Parse(data)
	if err != nil {
		return d.fault(err)
	}
	header := *m
	header.Payloads = nil
	n := record("MIKEY-SAKKE I_MESSAGE", header)
	payloads := Node{Key: "payloads", List: true}
	for _, p := range m.Payloads {
		payloads.add(payload(p))
	}
	n.add(field("purpose", m.CSBID.Purpose()), payloads)
	if d.keys != nil {
		n.add(d.open(data)...)
	}
	return n
}

func payload(p mikey.Payload) Node {
	n := record(reflect.Indirect(reflect.ValueOf(p)).Type().Name(), p)
	switch p := p.(type) {
	case mikey.Timestamp:
		if !p.Time().IsZero() {
			n.add(field("time", p.Time().UTC()))
		}
	case mikey.Identity:
		if p.URI() != "" {
			n.Children = slices.DeleteFunc(n.Children, func(c Node) bool { return c.Key == "data" })
			n.add(leaf("uri", p.URI()))
		}
	}
	return n
}

func (d *decoder) open(data []byte) []Node {
	sender, err := d.keys.Verify(data)
	if err != nil {
		return []Node{d.unopened(err)}
	}
	nodes := []Node{leaf("signature", "valid"), field("signed_by", sender)}
	o, err := d.keys.Open(data)
	if err != nil {
		return append(nodes, d.unopened(err))
	}
	nodes = append(nodes, leaf("sealed_for", o.To), field("key", []byte(o.Key.Secret)), field("key_id", o.Key.ID))
	if o.Key.Parameters != nil {
		nodes = append(nodes, field("key_parameters", o.Key.Parameters))
	}
	return append(nodes, leaf("status", status(o.Key.Usable(time.Now()))))
}

// unopened is no fault in a capture if the message is for someone whose keys we lack.
func (d *decoder) unopened(err error) Node {
	foreign := errors.Is(err, mikey.ErrWrongRecipient) || errors.Is(err, mikey.ErrUnknownKMS) || errors.Is(err, mikey.ErrKeyPeriod)
	if d.inCapture && foreign {
		return leaf("not_opened", err.Error())
	}
	return d.fault(err)
}

func status(usable error) string {
	switch {
	case errors.Is(usable, mikey.ErrRevoked):
		return "revoked"
	case errors.Is(usable, mikey.ErrExpired):
		return "expired"
	case errors.Is(usable, mikey.ErrNotActive):
		return "not active yet"
	}
	return "active"
}
