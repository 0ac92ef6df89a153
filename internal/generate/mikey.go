package generate

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
)

// A draft of an I_MESSAGE has these marks where a genuine one has what is fresh or secret.
const (
	draftCSK, draftPCK mikey.KeyID = 0x2d4af701, 0x1d4af701
	draftTime                      = 0xf4865700d4af7001
)

var (
	draftRand      = []byte("draft of a RAND.")
	draftSAKKE     = []byte("\x04" + strings.Repeat("SAKKE...", 34))
	draftSignature = []byte(strings.Repeat("ECCSI...", 8) + "\x04" + strings.Repeat("PVT.....", 8))
)

// draft lays out an I_MESSAGE as TS 33.180 E.3 and E.4 do: a CSK between client and server, or a PCK between users.
func draft(s Scene, csk bool) *mikey.Message {
	m, from, to := &mikey.Message{PRF: mikey.PRFHMACSHA256, CSBID: draftPCK, MapType: mikey.MapEmpty}, s.User, s.Peer
	if csk {
		m.CSBID, m.MapType, to = draftCSK, mikey.MapGenericID, s.Server
		m.Sessions = []mikey.CryptoSession{{ID: mikey.CSControl, Policies: []uint8{0}, SPI: draftCSK.Bytes()}}
	}
	if s.ToClient {
		from, to = to, from
	}
	identity := func(role mikey.Role, uri string) mikey.Payload {
		return mikey.Identity{Role: role, Type: 1, Data: []byte(uri)}
	}
	m.Payloads = []mikey.Payload{
		mikey.Timestamp{Value: draftTime}, mikey.Rand{Value: draftRand},
		identity(mikey.RoleInitiator, from), identity(mikey.RoleResponder, to),
		identity(mikey.RoleInitiatorKMS, s.KMS), identity(mikey.RoleResponderKMS, s.KMS),
		mikey.Policy{Parameters: []mikey.PolicyParameter{
			{Type: mikey.PolicyCipher, Value: []byte{6}}, {Type: mikey.PolicyKeyLength, Value: []byte{16}},
			{Type: mikey.PolicySaltLength, Value: []byte{12}}, {Type: mikey.PolicyAEADTagLength, Value: []byte{16}},
		}},
		mikey.SAKKE{ParameterSet: 1, IDScheme: 2, Data: draftSAKKE},
		mikey.Signature{Type: 2, Data: draftSignature},
	}
	return m
}

// Complete gives a draft the time and the key of a genuine I_MESSAGE between the same parties, and
// then signs it, so that its flaw gets past the receiver's check of the signature.
func Complete(rand io.Reader, draft, genuine []byte, signer *eccsi.SigningKey) ([]byte, error) {
	m, err := mikey.Parse(genuine)
	if err != nil {
		return nil, err
	}
	put := func(mark, value []byte) { draft = bytes.ReplaceAll(draft, mark, value) }
	put(draftCSK.Bytes(), m.CSBID.Bytes())
	put(draftPCK.Bytes(), m.CSBID.Bytes())
	for _, p := range m.Payloads {
		switch p := p.(type) {
		case mikey.Timestamp:
			put(binary.BigEndian.AppendUint64(nil, draftTime), binary.BigEndian.AppendUint64(nil, p.Value))
		case mikey.Rand:
			put(draftRand, p.Value)
		case mikey.SAKKE:
			put(draftSAKKE, p.Data)
		}
	}
	signed, ok := bytes.CutSuffix(draft, draftSignature)
	if !ok {
		return draft, nil
	}
	signature, err := signer.Sign(rand, signed)
	return append(signed, signature...), err
}

func flawMIKEY(d *Dice, s Scene, m Message) Message {
	m.Focus = slices.IndexFunc(m.Parts, hasKey)
	m.MIKEY = must(draft(s, bytes.Contains(m.Parts[m.Focus].Data, []byte("{csk}"))).MarshalBinary())
	if d.roll(8) == 7 {
		m.damage(Forged)
	} else {
		m.MIKEY = m.spoil(d, m.MIKEY, mikeyFlaws)
	}
	return m
}

var mikeyFlaws = append([]flaw{
	changePayload("missing-payload", func(*Dice, mikey.Payload) []mikey.Payload { return nil }),
	changePayload("repeated-payload", func(d *Dice, p mikey.Payload) []mikey.Payload {
		return slices.Repeat([]mikey.Payload{p}, pick(d, 2, 30))
	}),
	changePayload("odd-payload", func(d *Dice, p mikey.Payload) []mikey.Payload { return []mikey.Payload{oddPayload(d, p)} }),
	changePayload("odd-payload", func(d *Dice, p mikey.Payload) []mikey.Payload { return []mikey.Payload{oddPayload(d, p)} }),
	changePayload("extension-after", func(d *Dice, p mikey.Payload) []mikey.Payload {
		kind := pick(d, mikey.ExtensionKeyParameters, mikey.ExtensionSAKKEToSelf, 200)
		return []mikey.Payload{p, mikey.Extension{Type: kind, Data: oddOctets(d)}}
	}),
	{"odd-header", false, func(d *Dice, b []byte) ([]byte, string) { // the ten octets of RFC 3830 6.1
		b[d.roll(10)] = pick[byte](d, 0xff, 0, 1, 2, 0x80)
		return b, ""
	}},
}, binaryFlaws...)

func oddOctets(d *Dice) []byte {
	return slices.Repeat([]byte{pick[byte](d, 0, 0xff, 4)}, pick(d, 0, 1, 15, 32, 255))
}

func oddPayload(d *Dice, p mikey.Payload) mikey.Payload {
	switch p := p.(type) {
	case mikey.Timestamp:
		return pick(d, mikey.Timestamp{}, mikey.Timestamp{Value: 1<<64 - 1}, mikey.Timestamp{Type: mikey.Counter, Value: 1})
	case mikey.Rand:
		return mikey.Rand{Value: oddOctets(d)}
	case mikey.Identity:
		return mikey.Identity{Role: pick(d, p.Role, mikey.RoleInitiatorUID, mikey.RoleResponderUID, 200), Type: p.Type, Data: oddOctets(d)}
	case mikey.Policy:
		return mikey.Policy{Parameters: []mikey.PolicyParameter{{Type: mikey.PolicyType(d.roll(22)), Value: oddOctets(d)}}}
	case mikey.SAKKE:
		return pick(d, mikey.SAKKE{ParameterSet: 1, IDScheme: 2, Data: oddOctets(d)}, mikey.SAKKE{ParameterSet: 2, IDScheme: 1, Data: p.Data},
			mikey.SAKKE{ParameterSet: 1, IDScheme: 2, Data: append([]byte{4}, make([]byte, len(p.Data)-1)...)})
	}
	return p
}

// changePayload puts others in the place of one payload before the signature.
func changePayload(name string, change func(*Dice, mikey.Payload) []mikey.Payload) flaw {
	return flaw{name, false, func(d *Dice, b []byte) ([]byte, string) {
		m, err := mikey.Parse(b)
		if err != nil {
			return b, ""
		}
		i := d.roll(len(m.Payloads) - 1)
		where := strings.TrimPrefix(fmt.Sprintf("%T", m.Payloads[i]), "mikey.")
		m.Payloads = slices.Replace(m.Payloads, i, i+1, change(d, m.Payloads[i])...)
		return must(m.MarshalBinary()), where
	}}
}
