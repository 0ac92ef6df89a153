package client_test

import (
	"net"
	"net/netip"
	"regexp"
	"testing"

	"github.com/pion/stun/v3"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
)

func TestConnectivityChecksAreAnswered(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a := w.join(alice, client.Config{})
		_, err := a.PreEstablish(t.Context(), call.SessionOptions{})
		must(t, err)
		var sent string
		for _, p := range w.traffic() {
			if p.From.Addr() == a.SIPAddr().Addr() {
				sent += string(p.Data)
			}
		}
		attribute := func(name string) string {
			return regexp.MustCompile(`a=` + name + `:(\S+)`).FindStringSubmatch(sent)[1]
		}
		candidates := regexp.MustCompile(`a=candidate:\S+ \d UDP \d+ (\S+) (\d+) typ host`).FindAllStringSubmatch(sent, -1)
		if len(candidates) != 3 {
			t.Fatalf("want candidates for RTP, RTCP and floor control in\n%s", sent)
		}
		conn, err := w.net.Host(townServer).ListenPacket(t.Context(), "udp", townServer+":3478")
		must(t, err)
		defer conn.Close()
		for _, candidate := range candidates {
			to := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(candidate[1] + ":" + candidate[2]))
			var check *stun.Message
			for _, password := range []string{"wrong", attribute("ice-pwd")} {
				check = stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername(attribute("ice-ufrag")+":server"), stun.NewShortTermIntegrity(password), stun.Fingerprint)
				_, err = conn.WriteTo(check.Raw, to)
				must(t, err)
			}
			buffer := make([]byte, 1500)
			n, _, err := conn.ReadFrom(buffer)
			must(t, err)
			answer := &stun.Message{Raw: buffer[:n]}
			var mapped stun.XORMappedAddress
			must(t, answer.Decode())
			must(t, mapped.GetFrom(answer))
			must(t, stun.NewShortTermIntegrity(attribute("ice-pwd")).Check(answer))
			if answer.TransactionID != check.TransactionID || mapped.String() != townServer+":3478" {
				t.Errorf("%v answered %v with %v", to, answer, mapped)
			}
		}
	})
}
