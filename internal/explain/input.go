package explain

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-mcptt/mcptt/internal/capture"
	"github.com/go-mcptt/mcptt/internal/observe"
	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

// MaxSize limits any input but a capture, which is streamed.
const MaxSize = xmlext.MaxSize

// An Item is one message or document, or a fault, or a message with a fault inside.
type Item struct {
	Node   *Node           // nil if nothing could be read
	Packet *capture.Packet // where in a capture, if from one
	Err    error
}

// Input explains everything in r, and stops early if emit returns false. size is r's
// length if that is known, and else 0. keys may be nil.
func Input(r io.Reader, size int64, keys *observe.Keys, emit func(Item) bool) {
	buffered := bufio.NewReader(r)
	if head, _ := buffered.Peek(4); capture.Is(head) {
		packets(buffered, keys, emit)
		return
	}
	data, err := ReadAll(buffered, size)
	if err != nil {
		emit(Item{Err: err})
		return
	}
	d := decoder{keys: keys}
	d.unknown(data, emit)
}

// ReadAll reads up to MaxSize, and nothing at all if size is past it.
func ReadAll(r io.Reader, size int64) ([]byte, error) {
	tooLarge := fmt.Errorf("the input is over the limit of %d MB for anything but a capture", MaxSize/1_000_000)
	if size > MaxSize {
		return nil, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, tooLarge
	}
	return data, err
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
	if d.faults = nil; n.Children == nil {
		it.Node = nil
	}
	return it
}

// unknown works out what data is: a message as it travels, or one spelt in hex or base64.
func (d *decoder) unknown(data []byte, emit func(Item) bool) {
	if d.literal(data, emit) {
		return
	}
	text, _, err := textio.Decode(data)
	if text = bytes.TrimSpace(text); err == nil && len(text) == 0 {
		err = errors.New("the input is empty")
	}
	if err != nil {
		emit(Item{Err: err})
		return
	}
	octets, err := unhex(string(text))
	if err == nil {
		if !d.literal(octets, emit) {
			emit(Item{Err: fmt.Errorf("the hex starts with %.8x, which is no RTCP packet, I_MESSAGE or other MCPTT message", octets)})
		}
		return
	}
	if message, keyErr := mikey.Unwrap(text); keyErr == nil && isMIKEY(message) {
		emit(d.item(d.mikey(message)))
		return
	} else if keyErr != nil && (bytes.HasPrefix(text, []byte("a=key-mgmt")) || bytes.HasPrefix(text, []byte("ARo"))) {
		err = keyErr // "ARo" is how every I_MESSAGE starts in base64
	} else if errors.Is(err, errNotHex) {
		err = fmt.Errorf("the input starts with %.24q: it is no capture, hex, RTCP, XML, SDP, SIP or MIKEY", text)
	}
	emit(Item{Err: err})
}

// literal reports whether data was a message as it travels.
func (d *decoder) literal(data []byte, emit func(Item) bool) bool {
	switch {
	case len(data) > 0 && data[0]>>6 == 2:
		d.datagram(data, emit)
		return true
	case isMIKEY(data):
		emit(d.item(d.mikey(data)))
		return true
	}
	text, _, err := textio.Decode(data)
	text = bytes.TrimLeft(text, " \t\r\n")
	switch {
	case err != nil:
		return false
	case bytes.HasPrefix(text, []byte("<")):
		emit(d.item(d.document(data)))
	case bytes.HasPrefix(text, []byte("v=")):
		emit(d.item(d.sdp(data)))
	case capture.IsSIP(withLineFeeds(text)):
		d.sipFile(withLineFeeds(text), emit)
	case bytes.HasPrefix(text, []byte("--")):
		emit(d.item(d.multipart(withLineFeeds(text))))
	default:
		return false
	}
	return true
}

// withLineFeeds mends text that was saved with carriage returns alone.
func withLineFeeds(text []byte) []byte {
	if bytes.IndexByte(text, '\n') >= 0 {
		return text
	}
	return append(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), '\n')
}
