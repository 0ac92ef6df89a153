package explain

import (
	"errors"
	"io"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

func packets(r *capture.Reader, keys *observe.Keys, emit func(Item) bool) {
	for more := true; more; {
		p, err := r.Next()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				emit(Item{Err: err})
			}
			return
		}
		locked := false
		Packet(p, keys, func(it Item) bool {
			more, locked = emit(it), it.locked
			return more
		})
		switch kind := p.Kind(); {
		case kind == capture.Other:
			r.Account.SkipOther(&p)
		case kind == capture.RTP:
			r.Account.Skip(&p, capture.OtherTraffic, "RTP")
		case locked:
			r.Account.Skip(&p, capture.MissingKeys, "")
		default:
			r.Account.Take(&p)
		}
	}
}

// Packet explains the SIP, MONP or control messages in one packet of a capture. Speech, and
// traffic that is not MCPTT's, give nothing.
func Packet(p capture.Packet, keys *observe.Keys, emit func(Item) bool) {
	d := decoder{keys: keys, inCapture: true}
	located := func(it Item) bool {
		it.Packet = &p
		return emit(it)
	}
	kind := p.Kind()
	isSIP, isControl := kind == capture.SIP, kind == capture.Control
	switch {
	case p.Err != nil:
		if isSIP || isControl || kind == capture.MONP || len(p.Data) < 12 {
			located(Item{Err: p.Err})
		}
	case isSIP:
		located(d.item(d.sip(p.Data)))
	case isControl:
		d.datagram(p.Data, located)
	case kind == capture.MONP:
		located(d.item(d.monp(p.Data)))
	}
}
