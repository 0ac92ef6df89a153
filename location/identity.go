package location

import (
	"errors"
	"fmt"
	"strconv"
)

// PLMN names a mobile network. The body writes the network code with three
// digits, so it does not tell "01" from "001".
type PLMN struct{ MCC, MNC uint16 }

// ECGI names an LTE cell.
type ECGI struct {
	PLMN PLMN
	Cell uint32 // 28 bits
}

// NCGI names a 5G cell.
type NCGI struct {
	PLMN PLMN
	Cell uint64 // 36 bits
}

// TrackingArea names an LTE tracking area.
type TrackingArea struct {
	PLMN PLMN
	Code uint16
}

// NRTrackingArea is a 5G tracking area code, of 24 bits.
type NRTrackingArea uint32

// ServiceArea names a set of cells in which an MBMS service is sent.
type ServiceArea uint16

// MBSFNArea is the ID of an area whose cells broadcast in step.
type MBSFNArea uint8

// SelectionArea is a 5G MBS frequency selection area ID, of 24 bits.
type SelectionArea uint32

func (p PLMN) String() string         { return fmt.Sprintf("%03d-%02d", p.MCC, p.MNC) }
func (c ECGI) String() string         { return fmt.Sprintf("%v cell %d", c.PLMN, c.Cell) }
func (c NCGI) String() string         { return fmt.Sprintf("%v NR cell %d", c.PLMN, c.Cell) }
func (a TrackingArea) String() string { return fmt.Sprintf("%v area %d", a.PLMN, a.Code) }

// MarshalText writes six digits.
func (p PLMN) MarshalText() ([]byte, error) {
	if p.MCC > 999 || p.MNC > 999 {
		return nil, fmt.Errorf("PLMN %v has a code of more than three digits", p)
	}
	return fmt.Appendf(nil, "%03d%03d", p.MCC, p.MNC), nil
}

// UnmarshalText reads six digits, or five.
func (p *PLMN) UnmarshalText(text []byte) error {
	if len(text) == 5 || len(text) == 6 {
		mcc, errMCC := strconv.ParseUint(string(text[:3]), 10, 16)
		mnc, errMNC := strconv.ParseUint(string(text[3:]), 10, 16)
		if errMCC == nil && errMNC == nil {
			*p = PLMN{uint16(mcc), uint16(mnc)}
			return nil
		}
	}
	return errors.New("want the six digits of MCC and MNC")
}

// formatWithin writes a PLMN and then a number as binary digits.
func formatWithin(p PLMN, n uint64, bits int) ([]byte, error) {
	if n>>bits != 0 {
		return nil, fmt.Errorf("%d does not fit %d bits", n, bits)
	}
	text, err := p.MarshalText()
	return fmt.Appendf(text, "%0*b", bits, n), err
}

func parseWithin(text []byte, bits int) (p PLMN, n uint64, err error) {
	split := max(len(text)-bits, 0)
	n, err = strconv.ParseUint(string(text[split:]), 2, bits)
	if err != nil || p.UnmarshalText(text[:split]) != nil {
		return PLMN{}, 0, fmt.Errorf("want the six digits of MCC and MNC, then %d binary digits", bits)
	}
	return p, n, nil
}

// MarshalText writes the PLMN and 28 binary digits.
func (c ECGI) MarshalText() ([]byte, error) { return formatWithin(c.PLMN, uint64(c.Cell), 28) }

// UnmarshalText reads what MarshalText writes.
func (c *ECGI) UnmarshalText(text []byte) error {
	p, n, err := parseWithin(text, 28)
	*c = ECGI{p, uint32(n)}
	return err
}

// MarshalText writes the PLMN and 36 binary digits.
func (c NCGI) MarshalText() ([]byte, error) { return formatWithin(c.PLMN, c.Cell, 36) }

// UnmarshalText reads what MarshalText writes.
func (c *NCGI) UnmarshalText(text []byte) (err error) {
	c.PLMN, c.Cell, err = parseWithin(text, 36)
	return err
}

// MarshalText writes the PLMN and 16 binary digits.
func (a TrackingArea) MarshalText() ([]byte, error) { return formatWithin(a.PLMN, uint64(a.Code), 16) }

// UnmarshalText reads what MarshalText writes.
func (a *TrackingArea) UnmarshalText(text []byte) error {
	p, n, err := parseWithin(text, 16)
	*a = TrackingArea{p, uint16(n)}
	return err
}

func formatHex24(n uint32) ([]byte, error) {
	if n>>24 != 0 {
		return nil, fmt.Errorf("%d does not fit 24 bits", n)
	}
	return fmt.Appendf(nil, "%06X", n), nil
}

func parseHex24[T ~uint32](to *T, text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 24)
	if err != nil {
		return errors.New("want six hexadecimal digits")
	}
	*to = T(n)
	return nil
}

// MarshalText writes six hexadecimal digits.
func (a NRTrackingArea) MarshalText() ([]byte, error) { return formatHex24(uint32(a)) }

// UnmarshalText reads up to six hexadecimal digits.
func (a *NRTrackingArea) UnmarshalText(text []byte) error { return parseHex24(a, text) }

// MarshalText writes six hexadecimal digits.
func (a SelectionArea) MarshalText() ([]byte, error) { return formatHex24(uint32(a)) }

// UnmarshalText reads up to six hexadecimal digits.
func (a *SelectionArea) UnmarshalText(text []byte) error { return parseHex24(a, text) }
