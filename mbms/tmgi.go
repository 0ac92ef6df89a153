package mbms

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// TMGI is a Temporary Mobile Group Identity, the name of a bearer
// (TS 23.003 clause 15.2).
type TMGI struct {
	Service uint32 // the MBMS service ID, of 24 bits
	// MCC has three digits and MNC two or three. Both are empty for a bearer of
	// the network that the client is in.
	MCC, MNC string
}

// ParseTMGI reads 6 or 12 hexadecimal digits, the form in an [Info], or what
// [TMGI.String] writes: "0F0F0F in 234-15".
func ParseTMGI(text string) (TMGI, error) {
	var t TMGI
	service, network, spelled := strings.Cut(text, " in ")
	if err := t.UnmarshalText([]byte(service)); err != nil || !spelled {
		return t, err
	}
	mcc, mnc, _ := strings.Cut(strings.ToUpper(network), "-")
	if t.MCC != "" || mcc == "" {
		return TMGI{}, fmt.Errorf("%w: TMGI %.40q, want a form like \"0F0F0F in 234-15\"", ErrInvalid, text)
	}
	t.MCC, t.MNC = mcc, mnc
	if _, err := t.MarshalBinary(); err != nil {
		return TMGI{}, err
	}
	return t, nil
}

// Matches reports whether t and other name the same bearer, given that either
// may leave its network out.
func (t TMGI) Matches(other TMGI) bool {
	return t == other || t.Service == other.Service && (t.MCC == "" || other.MCC == "")
}

// String returns the service ID in hexadecimal, and the network if there is one.
func (t TMGI) String() string {
	if t.MCC == "" && t.MNC == "" {
		return fmt.Sprintf("%06X", t.Service)
	}
	return fmt.Sprintf("%06X in %s-%s", t.Service, t.MCC, t.MNC)
}

// AppendBinary appends the 3 or 6 octets of TS 24.008 clause 10.5.6.13.
func (t TMGI) AppendBinary(b []byte) ([]byte, error) {
	if t.Service>>24 != 0 {
		return nil, fmt.Errorf("%w: TMGI service ID %#x has more than 24 bits", ErrInvalid, t.Service)
	}
	b = append(b, byte(t.Service>>16), byte(t.Service>>8), byte(t.Service))
	if t.MCC == "" && t.MNC == "" {
		return b, nil
	}
	if len(t.MCC) == 3 && (len(t.MNC) == 2 || len(t.MNC) == 3) {
		d := t.MCC + t.MNC + "F"
		if b, err := hex.AppendDecode(b, []byte{d[1], d[0], d[5], d[2], d[4], d[3]}); err == nil {
			return b, nil
		}
	}
	return nil, fmt.Errorf("%w: TMGI network %q-%q, want three digits and two or three", ErrInvalid, t.MCC, t.MNC)
}

// MarshalBinary returns what AppendBinary appends.
func (t TMGI) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// UnmarshalBinary reads 3 or 6 octets. A network digit above 9 is kept as a
// letter, so that a miscoded TMGI still names its bearer.
func (t *TMGI) UnmarshalBinary(data []byte) error {
	if len(data) != 3 && len(data) != 6 {
		return fmt.Errorf("%w: TMGI of %d octets, want 3 or 6", ErrInvalid, len(data))
	}
	*t = TMGI{Service: uint32(data[0])<<16 | uint32(data[1])<<8 | uint32(data[2])}
	if len(data) == 6 {
		d := fmt.Sprintf("%X", data[3:])
		t.MCC = string([]byte{d[1], d[0], d[3]})
		t.MNC = string([]byte{d[5], d[4]}) + strings.TrimSuffix(d[2:3], "F")
	}
	return nil
}

// MarshalText writes the octets in hexadecimal.
func (t TMGI) MarshalText() ([]byte, error) {
	b, err := t.MarshalBinary()
	return fmt.Appendf(nil, "%X", b), err
}

// UnmarshalText reads what MarshalText writes, in either case.
func (t *TMGI) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil {
		return fmt.Errorf("%w: TMGI, want 6 or 12 hexadecimal digits", ErrInvalid)
	}
	return t.UnmarshalBinary(b)
}
