package mikey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/internal/dppk"
)

// Parameters say when and where a key is to be used (TS 33.180 E.6).
type Parameters struct {
	Revoked           bool
	SharedWithGateway bool
	Activation        time.Time // zero: at once
	Expiry            time.Time // zero: never
	Text              string    // for display
	Groups            []string  // for a GMK, MKFC or MuSiK
}

const (
	statusNotRevoked        = 1
	statusSharedWithGateway = 2
	groupElement            = 0x7b
	timeSize                = 5
	dataMessageType         = 3 // of the protected payload around the parameters
)

func namesGroups(p Purpose) bool { return p == GMK || p == MKFC || p == MuSiK }

func (p *Parameters) write(w *writer, purpose Purpose) {
	var status uint64
	if !p.Revoked {
		status |= statusNotRevoked
	}
	if p.SharedWithGateway {
		status |= statusSharedWithGateway
	}
	w.octets(uint8(purpose))
	w.uint("status", 4, status)
	w.uint("activation time", timeSize, unixSeconds(p.Activation))
	w.uint("expiry time", timeSize, unixSeconds(p.Expiry))
	w.counted("text", 2, []byte(p.Text))
	if !namesGroups(purpose) {
		w.limit("the number of groups for a "+purpose.String(), uint64(len(p.Groups)), 0)
		return
	}
	length := 1
	for _, g := range p.Groups {
		length += 3 + len(g)
	}
	w.uint("group list length", 2, uint64(length))
	w.uint("the number of groups", 1, uint64(len(p.Groups)))
	for _, g := range p.Groups {
		w.octets(groupElement)
		w.counted("group ID", 2, []byte(g))
	}
}

func unixSeconds(t time.Time) uint64 {
	if t.IsZero() {
		return 0
	}
	return uint64(t.Unix())
}

func timeOf(seconds uint64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}

// parseParameters reads the plain form. Older senders stop after the expiry or the
// text. What it read before an error is returned with it.
func parseParameters(data []byte, purpose Purpose) (*Parameters, error) {
	// One implementation repeats an element identifier and length here.
	if len(data) > 3 && data[0] > byte(MuSiK) && int(binary.BigEndian.Uint16(data[1:])) == len(data)-3 {
		data = data[3:]
	}
	r := &reader{data: data}
	r.octet("key type") // senders number it differently; the key ID has it too
	status := r.uint("key status", 4)
	p := &Parameters{
		Revoked:           status&statusNotRevoked == 0,
		SharedWithGateway: status&statusSharedWithGateway != 0,
		Activation:        timeOf(r.uint("activation time", timeSize)),
		Expiry:            timeOf(r.uint("expiry time", timeSize)),
	}
	if r.err != nil {
		return nil, r.err
	}
	if r.left() > 0 {
		p.Text = string(r.counted("key text", 2))
	}
	if r.left() > 0 && namesGroups(purpose) && r.uint("group list length", 2) > 0 {
		for range r.octet("number of groups") {
			r.octet("group element")
			if group := r.counted("group ID", 2); r.err == nil {
				p.Groups = append(p.Groups, string(group))
			}
		}
	}
	return p, r.err
}

func sealParameters(rand io.Reader, now time.Time, k Key, csbID KeyID) (Extension, error) {
	plain := &writer{}
	k.Parameters.write(plain, k.ID.Purpose())
	if plain.err != nil {
		return Extension{}, plain.err
	}
	data, err := dppk.Seal(rand, k.Secret, dppk.Header{Type: dataMessageType, Time: now, KeyID: uint32(csbID)}, plain.out)
	if err != nil {
		return Extension{}, fmt.Errorf("mikey: key parameters: %w", err)
	}
	return Extension{ExtensionKeyParameters, data}, nil
}

// openParameters returns nil for the layouts of Release 13 and of vendors that are
// not known: the key is good without them.
func openParameters(data []byte, k Key) (*Parameters, error) {
	if len(data) > 0 && data[0] <= byte(MuSiK)+1 {
		p, _ := parseParameters(data, k.ID.Purpose())
		return p, nil
	}
	plain, err := dppk.Open(k.Secret, data)
	switch {
	case errors.Is(err, dppk.ErrLayout):
		return nil, nil
	case errors.Is(err, dppk.ErrAlgorithm):
		return nil, fmt.Errorf("%w: key parameters: %w", ErrUnsupported, err)
	case err != nil:
		return nil, fmt.Errorf("%w: its parameters do not decrypt", ErrDecryption)
	}
	return parseParameters(plain, k.ID.Purpose())
}
