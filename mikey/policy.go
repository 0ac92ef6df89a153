package mikey

import "fmt"

// A PolicyType names one parameter of an SRTP policy.
type PolicyType uint8

// The parameters that TS 33.180 annex E sets.
const (
	PolicyCipher         PolicyType = 0
	PolicyKeyLength      PolicyType = 1
	PolicyAuthentication PolicyType = 2
	PolicySaltLength     PolicyType = 4
	PolicyPRF            PolicyType = 5
	PolicyDerivationRate PolicyType = 6
	PolicyROCRate        PolicyType = 13
	PolicySRTPTagLength  PolicyType = 18
	PolicySRTCPTagLength PolicyType = 19
	PolicyAEADTagLength  PolicyType = 20
)

func (t PolicyType) String() string {
	return enumName("PolicyType", t, "cipher", "session key length", "authentication", "authentication key length",
		"session salt length", "SRTP PRF", "key derivation rate", "SRTP encryption", "SRTCP encryption", "FEC order",
		"SRTP authentication", "authentication tag length", "SRTP prefix length", "ROC rate",
		"SRTP authentication algorithm", "SRTCP authentication algorithm", "SRTP authentication key length",
		"SRTCP authentication key length", "SRTP tag length", "SRTCP tag length", "AEAD tag length")
}

const (
	cipherAESGCM       = 6
	authenticationRCC3 = 4 // RFC 4771 mode 3
)

// A PolicyParameter is one setting of a [Policy].
type PolicyParameter struct {
	Type  PolicyType
	Value []byte
}

// A Policy is the SP payload: the SRTP algorithms and lengths to use the key with (RFC 3830 6.10).
type Policy struct {
	Number     uint8
	Protocol   uint8 // 0 is SRTP
	Parameters []PolicyParameter
}

func readPolicy(r *reader) Policy {
	p := Policy{Number: r.octet("policy number"), Protocol: r.octet("protocol type")}
	length := int(r.uint("policy length", 2))
	end := r.offset + length
	for r.offset < end && r.err == nil {
		p.Parameters = append(p.Parameters, PolicyParameter{PolicyType(r.octet("policy parameter type")), r.counted("policy parameter", 1)})
	}
	if r.offset > end {
		r.fail("policy parameter", end, "runs past the end of its policy")
	}
	return p
}

func (Policy) code() uint8 { return payloadPolicy }

func (p Policy) write(w *writer) {
	w.octets(p.Number, p.Protocol)
	length := 0
	for _, param := range p.Parameters {
		length += 2 + len(param.Value)
	}
	w.uint("policy length", 2, uint64(length))
	for _, param := range p.Parameters {
		w.octets(uint8(param.Type))
		w.counted("policy parameter", 1, param.Value)
	}
}

// defaultPolicy is TS 33.180 table E.2.2-1 with the rollover counter carried, and
// table E.3.2-1 without.
func defaultPolicy(carryROC bool) Policy {
	var p Policy
	set := func(t PolicyType, v byte) { p.Parameters = append(p.Parameters, PolicyParameter{t, []byte{v}}) }
	set(PolicyCipher, cipherAESGCM)
	set(PolicyKeyLength, 16)
	if carryROC {
		set(PolicyAuthentication, authenticationRCC3)
	}
	set(PolicySaltLength, 12)
	set(PolicyPRF, 0)
	set(PolicyDerivationRate, 0)
	if carryROC {
		set(PolicyROCRate, 1)
		set(PolicySRTPTagLength, 4)
		set(PolicySRTCPTagLength, 0)
	}
	set(PolicyAEADTagLength, 16)
	return p
}

func (p Policy) value(t PolicyType) (v uint64, ok bool) {
	for _, param := range p.Parameters {
		if param.Type == t {
			for _, b := range param.Value {
				v = v<<8 | uint64(b)
			}
			return v, true
		}
	}
	return 0, false
}

// CheckPolicy returns [ErrUnsupported] if the message asks for an SRTP transform
// other than AEAD_AES_128_GCM, the one that [Key.SRTP] makes keys for, or for a PRF
// that is not known (RFC 3830 6.1).
func (m *Message) CheckPolicy() error {
	if m.PRF > prfVendorSHA256 {
		return fmt.Errorf("%w: %v", ErrUnsupported, m.PRF)
	}
	p, _ := first[Policy](m, nil)
	for _, want := range defaultPolicy(false).Parameters {
		if got, ok := p.value(want.Type); ok && got != uint64(want.Value[0]) {
			return fmt.Errorf("%w: SRTP policy with %v %d, want %d", ErrUnsupported, want.Type, got, want.Value[0])
		}
	}
	return nil
}

func (m *Message) carriesROC() bool {
	p, _ := first[Policy](m, nil)
	v, _ := p.value(PolicyAuthentication)
	return v == authenticationRCC3
}
