package explain

import (
	"errors"
	"io"

	"github.com/go-mcptt/mcptt/internal/capture"
	"github.com/go-mcptt/mcptt/internal/observe"
)

func packets(r io.Reader, keys *observe.Keys, emit func(Item) bool) {
	reader, err := capture.NewReader(r)
	for more := true; more && err == nil; {
		var p capture.Packet
		if p, err = reader.Next(); err == nil {
			Packet(p, keys, func(it Item) bool {
				more = emit(it)
				return more
			})
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		emit(Item{Err: err})
	}
}

// Packet explains the SIP or control messages in one packet of a capture. Speech, and
// traffic that is not MCPTT's, give nothing.
func Packet(p capture.Packet, keys *observe.Keys, emit func(Item) bool) {
	d := decoder{keys: keys, inCapture: true}
	located := func(it Item) bool {
		it.Packet = &p
		return emit(it)
	}
	_, sealed := observe.Sealed(p.Data)
	isSIP, isControl := p.Stream || capture.IsSIP(p.Data), sealed || observe.IsControl(p.Data)
	switch {
	case p.Err != nil:
		if isSIP || isControl || len(p.Data) < 12 {
			located(Item{Err: p.Err})
		}
	case isSIP:
		located(d.item(d.sip(p.Data)))
	case isControl:
		d.datagram(p.Data, located)
	}
}
