package sdp

import (
	"cmp"
	"slices"
	"strings"
)

// Codec is one RTP payload type of a speech stream.
type Codec struct {
	PayloadType uint8
	Name        string // empty for a dynamic payload type that has no rtpmap
	ClockRate   uint32
	Channels    uint8
	// AMR holds the format parameters of AMR-WB and AMR.
	AMR AMRParams
	// Params holds the format parameters that have no field, as "name=value".
	Params []string
}

// AMRParams say how AMR-WB frames are packed and which modes may be sent (RFC 4867 clause 8).
type AMRParams struct {
	OctetAlign           bool
	ModeSet              []uint8 // nil allows every mode
	ModeChangePeriod     uint8   // 0 when absent
	ModeChangeCapability uint8   // 0 when absent
	ModeChangeNeighbor   bool
	CRC                  bool
	RobustSorting        bool
	Interleaving         uint16  // 0 when absent
	MaxRedundancy        *uint16 // max-red, in milliseconds
}

// AMRWB returns MCPTT's mandatory codec (TS 26.179) in the bandwidth-efficient
// format, under a dynamic payload type from 96 to 127.
func AMRWB(payloadType uint8) Codec {
	return Codec{
		PayloadType: payloadType, Name: "AMR-WB", ClockRate: 16000, Channels: 1,
		AMR: AMRParams{ModeChangeCapability: 2, MaxRedundancy: new(uint16(0))},
	}
}

// PCMU returns G.711 µ-law under its static payload type.
func PCMU() Codec { return Codec{Name: "PCMU", ClockRate: 8000, Channels: 1} }

// IsAMRWB reports whether c is AMR-WB, in any payload format.
func (c Codec) IsAMRWB() bool { return strings.EqualFold(c.Name, "AMR-WB") }

// IsPCMU reports whether c is G.711 µ-law.
func (c Codec) IsPCMU() bool { return strings.EqualFold(c.Name, "PCMU") }

func (c Codec) isAMR() bool { return c.IsAMRWB() || strings.EqualFold(c.Name, "AMR") }

// Compatible reports whether c and other lay out their payloads alike, so that
// one reads the other's packets whatever their payload type numbers.
func (c Codec) Compatible(other Codec) bool {
	a, b := c.AMR, other.AMR
	return c.Name != "" && strings.EqualFold(c.Name, other.Name) && c.ClockRate == other.ClockRate &&
		cmp.Or(c.Channels, 1) == cmp.Or(other.Channels, 1) &&
		a.OctetAlign == b.OctetAlign && a.CRC == b.CRC &&
		a.RobustSorting == b.RobustSorting && a.Interleaving == b.Interleaving
}

// Restrict returns c with only the AMR modes that other allows too. It reports false, with
// c unchanged, if the two are not [Codec.Compatible] or have no mode in common.
func (c Codec) Restrict(other Codec) (Codec, bool) {
	if !c.Compatible(other) {
		return c, false
	}
	ours, theirs := c.AMR.ModeSet, other.AMR.ModeSet
	switch {
	case theirs == nil, len(theirs) > maxAMRMode, ours != nil && containsAll(theirs, ours):
		return c, true
	case ours == nil:
		c.AMR.ModeSet = theirs
		return c, true
	}
	common := slices.DeleteFunc(slices.Clone(ours), func(mode uint8) bool { return !slices.Contains(theirs, mode) })
	if len(common) > 0 {
		c.AMR.ModeSet = common
	}
	return c, len(common) > 0
}

// OtherPacking returns bandwidth-efficient AMR-WB for octet-aligned, and the reverse. It reports
// false, with c unchanged, for any other codec, and with CRCs, robust sorting or interleaving.
func (c Codec) OtherPacking() (Codec, bool) {
	plain := AMRWB(0)
	plain.AMR.OctetAlign = c.AMR.OctetAlign
	if !c.Compatible(plain) {
		return c, false
	}
	c.AMR.OctetAlign = !c.AMR.OctetAlign
	return c, true
}

// String returns the encoding as an rtpmap line gives it, such as "AMR-WB/16000/1".
func (c Codec) String() string {
	return c.Name + "/" + decimal(c.ClockRate) + "/" + decimal(cmp.Or(c.Channels, 1))
}

// answer returns c as the answer to offered, by RFC 4867 clause 8.3.1.
func (c Codec) answer(offered Codec) (Codec, bool) {
	if !c.Compatible(offered) {
		return Codec{}, false
	}
	theirs := offered.AMR
	if c.AMR.ModeChangePeriod == 2 && theirs.ModeChangeCapability != 2 && theirs.ModeChangePeriod != 2 {
		return Codec{}, false
	}
	if theirs.ModeSet != nil {
		if c.AMR.ModeSet != nil && !containsAll(c.AMR.ModeSet, theirs.ModeSet) {
			return Codec{}, false
		}
		c.AMR.ModeSet = theirs.ModeSet
	}
	c.PayloadType = offered.PayloadType
	return c, true
}

func containsAll(set, modes []uint8) bool {
	return !slices.ContainsFunc(modes, func(mode uint8) bool { return !slices.Contains(set, mode) })
}

const (
	maxPayloadType = 127
	maxAMRMode     = 8
)

// staticCodec returns the speech codecs that need no rtpmap (RFC 3551 clause 6).
func staticCodec(payloadType uint8) Codec {
	c := Codec{PayloadType: payloadType, ClockRate: 8000, Channels: 1}
	switch payloadType {
	case 0:
		c.Name = "PCMU"
	case 3:
		c.Name = "GSM"
	case 8:
		c.Name = "PCMA"
	case 9:
		c.Name = "G722"
	case 18:
		c.Name = "G729"
	default:
		return Codec{PayloadType: payloadType}
	}
	return c
}

// byPayloadType returns the text after the payload type of each such attribute.
func byPayloadType(as Attributes, name string) map[uint8]string {
	values := map[uint8]string{}
	for _, value := range as.Values(name) {
		format, rest := cutField(value)
		if pt, ok := parseUint[uint8](format); ok && values[pt] == "" {
			values[pt] = rest
		}
	}
	return values
}

func readCodecs(m *Media) []Codec {
	encodings, params := byPayloadType(m.Attributes, "rtpmap"), byPayloadType(m.Attributes, "fmtp")
	var codecs []Codec
	var seen [maxPayloadType + 1]bool
	for _, format := range m.Formats {
		pt, ok := parseUint[uint8](format)
		if !ok || pt > maxPayloadType || seen[pt] {
			continue
		}
		seen[pt] = true
		c := staticCodec(pt)
		if f := strings.Split(encodings[pt], "/"); len(f) > 1 {
			c.Name, c.Channels = f[0], 1
			c.ClockRate, _ = parseUint[uint32](f[1])
			if len(f) > 2 {
				c.Channels, _ = parseUint[uint8](f[2])
			}
		}
		for param := range strings.SplitSeq(params[pt], ";") {
			param = strings.TrimSpace(param)
			if param != "" && (!c.isAMR() || !c.AMR.set(param)) {
				c.Params = append(c.Params, param)
			}
		}
		codecs = append(codecs, c)
	}
	return codecs
}

func cutParam(param string) (name, value string) {
	name, value, _ = strings.Cut(param, "=")
	return strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
}

// set stores one parameter and reports whether it was understood.
func (p *AMRParams) set(param string) (ok bool) {
	name, value := cutParam(param)
	// RFC 3267 let a flag stand without "=1", and some stacks still do.
	on, isFlag := value == "1" || value == "", value == "1" || value == "" || value == "0"
	switch name {
	case "octet-align":
		p.OctetAlign, ok = on, isFlag
	case "mode-change-neighbor":
		p.ModeChangeNeighbor, ok = on, isFlag
	case "crc":
		p.CRC, ok = on, isFlag
	case "robust-sorting":
		p.RobustSorting, ok = on, isFlag
	case "mode-change-period":
		p.ModeChangePeriod, ok = parseUint[uint8](value)
	case "mode-change-capability":
		p.ModeChangeCapability, ok = parseUint[uint8](value)
	case "interleaving":
		p.Interleaving, ok = parseUint[uint16](value)
	case "max-red":
		ok = setUint(&p.MaxRedundancy, value)
	case "mode-set":
		p.ModeSet, ok = parseModeSet(value)
	}
	return ok
}

func setUint[T uint8 | uint16 | uint32](field **T, value string) bool {
	n, ok := parseUint[T](value)
	if ok {
		*field = &n
	}
	return ok
}

func parseModeSet(value string) (modes []uint8, ok bool) {
	for field := range strings.SplitSeq(value, ",") {
		mode, ok := parseUint[uint8](strings.TrimSpace(field))
		if !ok || mode > maxAMRMode {
			return nil, false
		}
		if !slices.Contains(modes, mode) {
			modes = append(modes, mode)
		}
	}
	return modes, true
}

// paramList gathers the parameters of an fmtp attribute.
type paramList []string

func (l *paramList) addIf(present bool, param string) {
	if present {
		*l = append(*l, param)
	}
}

func addUint[T uint8 | uint16 | uint32](l *paramList, name string, value *T) {
	if value != nil {
		*l = append(*l, name+"="+decimal(*value))
	}
}

func (p AMRParams) list() paramList {
	modes := make([]string, len(p.ModeSet))
	for i, mode := range p.ModeSet {
		modes[i] = decimal(mode)
	}
	var l paramList
	l.addIf(p.OctetAlign, "octet-align=1")
	l.addIf(len(modes) > 0, "mode-set="+strings.Join(modes, ","))
	l.addIf(p.ModeChangePeriod != 0, "mode-change-period="+decimal(p.ModeChangePeriod))
	l.addIf(p.ModeChangeCapability != 0, "mode-change-capability="+decimal(p.ModeChangeCapability))
	l.addIf(p.ModeChangeNeighbor, "mode-change-neighbor=1")
	l.addIf(p.CRC, "crc=1")
	l.addIf(p.RobustSorting, "robust-sorting=1")
	l.addIf(p.Interleaving != 0, "interleaving="+decimal(p.Interleaving))
	addUint(&l, "max-red", p.MaxRedundancy)
	return l
}

func (c Codec) addTo(m *Media) {
	format := decimal(c.PayloadType)
	m.Formats = append(m.Formats, format)
	if c.Name != "" {
		m.Attributes.add("rtpmap", format+" "+c.String())
	}
	if params := append(c.AMR.list(), c.Params...); len(params) > 0 {
		m.Attributes.add("fmtp", format+" "+strings.Join(params, ";"))
	}
}
