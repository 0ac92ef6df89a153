package ice_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"testing"

	"github.com/pion/stun/v3"

	"github.com/go-mcptt/mcptt/internal/ice"
)

// The credentials and the request of RFC 5769 2.1.
const username, password = "evtj", "VOkJxbRl1RmTxUk/WvJxBt"

var request = fromHex("000100582112a442b7e7a701bc34d686fa87dfae" +
	"802200105354554e207465737420636c69656e74" + "002400046e0001ff" + "80290008932ff9b151263b36" +
	"000600096576746a3a68367659202020" + "000800149aeaa70cbfd8cb56781ef2b5b2d3f249c1b571a2" + "80280004e57a3bcf")

func fromHex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

func TestTheRFCsRequestIsAnswered(t *testing.T) {
	check, err := ice.ReadCheck(request, username, password)
	if err != nil || check.Nominates {
		t.Fatalf("read %+v, %v", check, err)
	}
	for from, attribute := range map[string]string{ // RFC 5769 2.2 and 2.3
		"192.0.2.1:32853":                              "002000080001a147e112a643",
		"[::ffff:192.0.2.1]:32853":                     "002000080001a147e112a643",
		"[2001:db8:1234:5678:11:2233:4455:6677]:32853": "002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9",
	} {
		answer := &stun.Message{Raw: check.Answer(netip.MustParseAddrPort(from))}
		if err := errors.Join(answer.Decode(), answer.Check(stun.NewShortTermIntegrity(password), stun.Fingerprint)); err != nil {
			t.Errorf("%s: %v", from, err)
		}
		if answer.Type != stun.BindingSuccess || !bytes.Equal(answer.Raw[4:20], request[4:20]) || !bytes.HasPrefix(answer.Raw[20:], fromHex(attribute)) {
			t.Errorf("%s: answered %x", from, answer.Raw)
		}
	}
}

func TestReadCheck(t *testing.T) {
	var (
		us       = stun.NewUsername(username + ":peer")
		seal     = stun.NewShortTermIntegrity(password)
		nominate = stun.RawAttribute{Type: stun.AttrUseCandidate}
		ask      = stun.BindingRequest
	)
	for name, c := range map[string]struct {
		parts     []stun.Setter
		nominates bool
		err       error
	}{
		"nomination":                {parts: []stun.Setter{ask, us, nominate, seal, stun.Fingerprint}, nominates: true},
		"no fingerprint":            {parts: []stun.Setter{ask, us, seal}},
		"nomination after the seal": {parts: []stun.Setter{ask, us, seal, nominate, stun.Fingerprint}},
		"username after the seal":   {parts: []stun.Setter{ask, seal, us}, err: ice.ErrStranger},
		"a longer username":         {parts: []stun.Setter{ask, stun.NewUsername(username + "x:peer"), seal}, err: ice.ErrStranger},
		"wrong password":            {parts: []stun.Setter{ask, us, stun.NewShortTermIntegrity("wrong")}, err: ice.ErrStranger},
		"no seal":                   {parts: []stun.Setter{ask, us, stun.Fingerprint}, err: ice.ErrStranger},
		"fingerprint not last":      {parts: []stun.Setter{ask, us, seal, stun.Fingerprint, nominate}, err: ice.ErrNotCheck},
		"keep-alive":                {parts: []stun.Setter{stun.NewType(stun.MethodBinding, stun.ClassIndication)}, err: ice.ErrNotCheck},
		"response":                  {parts: []stun.Setter{stun.BindingSuccess, us, seal}, err: ice.ErrNotCheck},
	} {
		packet := stun.MustBuild(append([]stun.Setter{stun.TransactionID}, c.parts...)...).Raw
		if check, err := ice.ReadCheck(packet, username, password); !errors.Is(err, c.err) || check.Nominates != c.nominates {
			t.Errorf("%s: nominates %t, error %v", name, check.Nominates, err)
		}
	}
}

func TestADamagedCheckIsRefused(t *testing.T) {
	fingerprintType := len(request) - 8 // changed, it is an unknown attribute that the seal does not cover
	for i := range request {
		changed := bytes.Clone(request)
		changed[i] ^= 0x40
		if _, err := ice.ReadCheck(changed, username, password); err == nil && i != fingerprintType && i != fingerprintType+1 {
			t.Errorf("octet %d changed: no error", i)
		}
		if _, err := ice.ReadCheck(request[:i], username, password); err == nil {
			t.Errorf("cut at %d: no error", i)
		}
	}
}

func TestMediaThatHoldsTheCookieIsNotSTUN(t *testing.T) {
	for name, packet := range map[string]string{
		"RTP timestamp":      "806300012112a44200000001f03c000000000000",
		"floor message SSRC": "80cc00042112a4424d435054000205000d028000",
	} {
		if ice.IsSTUN(fromHex(packet)) {
			t.Errorf("%s: taken for STUN", name)
		}
	}
}

func FuzzReadCheck(f *testing.F) {
	f.Add(request)
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, err := ice.ReadCheck(packet, username, password); err != nil {
			return
		}
		judged := &stun.Message{Raw: packet}
		if err := errors.Join(judged.Decode(), stun.NewShortTermIntegrity(password).Check(judged)); err != nil {
			t.Errorf("accepted what pion/stun refuses: %v", err)
		}
	})
}
