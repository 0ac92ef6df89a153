package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"fmt"
	"io"
	"time"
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

	// The layout of the protected payload (TS 33.180 8.5.4) around the parameters.
	protectedMessageType = 0x43
	algorithmOffset      = 11
	ivOffset             = 12
	ivSize               = 16
	keyIDOffset          = ivOffset + ivSize
	associatedSize       = keyIDOffset + 4
	ciphertextOffset     = associatedSize + 3
	algorithmAES128GCM   = 1
	algorithmAES256GCM   = 2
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

// parametersCipher is AES-GCM under the DPCK (TS 33.180 F.1.5), with all of the IV as nonce.
func parametersCipher(secret Secret, dppkID []byte, algorithm byte) (cipher.AEAD, error) {
	dpck := mac(secret, kdfInput(fcDPCK, dppkID))
	if algorithm == algorithmAES128GCM {
		dpck = dpck[len(dpck)-keySize:]
	}
	block, err := aes.NewCipher(dpck)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

func sealParameters(rand io.Reader, now time.Time, k Key, csbID KeyID) (Extension, error) {
	plain := &writer{}
	k.Parameters.write(plain, k.ID.Purpose())
	if plain.err != nil {
		return Extension{}, plain.err
	}
	iv, err := random(rand, ivSize)
	if err != nil {
		return Extension{}, err
	}
	aead, err := parametersCipher(k.Secret, csbID.Bytes(), algorithmAES128GCM)
	if err != nil {
		return Extension{}, err
	}
	w := &writer{}
	w.octets(protectedMessageType)
	w.uint("creation time", timeSize, unixSeconds(now))
	w.octets(0, 0, 0, 0, 0, algorithmAES128GCM) // payload ID and sequence number
	w.octets(iv...)
	w.octets(csbID.Bytes()...)
	ciphertext := aead.Seal(nil, iv, plain.out, w.out)
	w.octets(0)
	w.counted("key parameters", 2, ciphertext)
	return Extension{ExtensionKeyParameters, w.out}, w.err
}

// openParameters returns nil for the layouts of Release 13 and of vendors that are
// not known: the key is good without them.
func openParameters(data []byte, k Key) (*Parameters, error) {
	if len(data) > 0 && data[0] <= byte(MuSiK)+1 {
		p, _ := parseParameters(data, k.ID.Purpose())
		return p, nil
	}
	if len(data) < ciphertextOffset || int(binary.BigEndian.Uint16(data[associatedSize+1:])) != len(data)-ciphertextOffset {
		return nil, nil
	}
	algorithm := data[algorithmOffset]
	if algorithm != algorithmAES128GCM && algorithm != algorithmAES256GCM {
		return nil, fmt.Errorf("%w: key parameters under algorithm %d", ErrUnsupported, algorithm)
	}
	aead, err := parametersCipher(k.Secret, data[keyIDOffset:associatedSize], algorithm)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, data[ivOffset:keyIDOffset], data[ciphertextOffset:], data[:associatedSize])
	if err != nil {
		return nil, fmt.Errorf("%w: its parameters do not decrypt", ErrDecryption)
	}
	return parseParameters(plain, k.ID.Purpose())
}
