package explain

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/input"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

// An Item is one message or document, or a fault, or a message with a fault inside.
type Item struct {
	Node   *Node           // nil if nothing could be read
	Packet *capture.Packet // where in a capture, if from one
	Err    error
	locked bool // its key is not known
}

// Input explains everything in an input, and stops early if emit returns false. keys may be nil.
func Input(in *input.Input, keys *observe.Keys, emit func(Item) bool) {
	if in.Capture != nil {
		packets(in.Capture, keys, emit)
		return
	}
	d, more := decoder{keys: keys}, true
	for _, piece := range in.Pieces {
		d.piece(piece, func(it Item) bool {
			if it.Err != nil && piece.Line > 1 {
				it.Err = fmt.Errorf("in the message from line %d: %w", piece.Line, it.Err)
			}
			more = emit(it)
			return more
		})
		if !more {
			return
		}
	}
}

// A decoder goes on after a fault, so that the rest of a message is still shown.
type decoder struct {
	keys      *observe.Keys
	inCapture bool
	depth     int // of messages inside messages
	faults    []error
}

const maxFaults = 20

// fault notes err and returns the node that marks its place.
func (d *decoder) fault(err error) Node {
	if len(d.faults) < maxFaults {
		d.faults = append(d.faults, err)
	}
	return leaf("error", err.Error())
}

// item wraps a node with the faults noted since the last one.
func (d *decoder) item(n Node) Item {
	it := Item{Node: &n, Err: errors.Join(d.faults...)}
	d.faults = nil
	if n.Children == nil {
		it.Node = nil
	}
	return it
}

func (d *decoder) piece(p input.Piece, emit func(Item) bool) {
	var n Node
	switch p.Kind {
	case input.RTCP:
		d.datagram(p.Data, emit)
		return
	case input.MIKEY:
		n = d.mikey(p.Data)
	case input.MONP:
		n = d.monp(p.Data)
	case input.XML:
		n = d.document(p.Data)
	case input.SDP:
		n = d.sdp(p.Data)
	case input.Multipart:
		n = d.multipart(p.Data)
	case input.SIP:
		n = d.sip(p.Data)
	}
	if p.Note != "" && n.Children != nil {
		n.add(leaf("note", p.Note))
	}
	if p.Err != nil {
		d.fault(p.Err)
	}
	emit(d.item(n))
}
