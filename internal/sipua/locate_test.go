package sipua_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/internal/testing/memdns"
)

func serving(z *memdns.Zone, proxy string) func(*sipua.Config) {
	return func(cfg *sipua.Config) { cfg.Proxy, cfg.Resolver = proxy, z.Resolver() }
}

func a(last byte) dnsmessage.ResourceBody { return &dnsmessage.AResource{A: [4]byte{192, 0, 2, last}} }

func srv(priority, port uint16, host string) dnsmessage.ResourceBody {
	return &dnsmessage.SRVResource{Priority: priority, Port: port, Target: dnsmessage.MustNewName(host)}
}

func naptr(data string) dnsmessage.ResourceBody {
	return &dnsmessage.UnknownResource{Type: 35, Data: []byte(data)}
}

// exampleZone has a proxy that is down before the rig's peer.
func exampleZone(t *testing.T) *memdns.Zone {
	return memdns.NewZone(t, map[string][]dnsmessage.ResourceBody{
		"sip.test. 35": {
			naptr("\x00\x5a\x00\x01\x01s\x07SIP+D2U\x00\x04_sip\x04_udp\x03sip\x04test\x00"),
			naptr("\x00\x0a\x00\x01\x01s\x07SIP+D2S\x00\x04_sip\x05_sctp\x03sip\x04test\x00"),
			naptr("\x00\x32\x00\x32\x01S\x07sip+d2t\x00\x04pool\x04test\x00"),
		},
		"pool.test. 33":          {srv(2, 5070, "up.test."), srv(1, 5070, "down.test.")},
		"_sip._udp.sip.test. 33": {srv(1, 5060, "down.test."), srv(2, 5060, "up.test.")},
		"_sip._tcp.srv.test. 33": {srv(1, 5070, "up.test.")},
		"up.test. 1":             {a(2)},
		"down.test. 1":           {a(3)},
		"both.test. 1":           {a(2), a(3)},
	})
}

// RFC 3263 4.1 to 4.3.
func TestTheProxyIsFoundByNAPTRAndSRV(t *testing.T) {
	for _, proxy := range []string{"sip:sip.test", "sip:srv.test", "sip:up.test:5070;transport=tcp"} {
		withRig(t, serving(exampleZone(t), proxy), func(r *rig) {
			l, err := r.host.Listen(t.Context(), "tcp", ":5070")
			r.check(err)
			r.serve(l)
			r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
			time.Sleep(3 * time.Second)
			if r.expect("MESSAGE", "Via: SIP/2.0/TCP"); !strings.HasSuffix(r.ua.Contact(""), ";transport=tcp") {
				t.Errorf("%s: the contact is %s", proxy, r.ua.Contact(""))
			}
		})
	}
}

// Silence counts as the failure of that address (RFC 3263 4.3).
func TestARequestThatTimesOutGoesToTheNextProxy(t *testing.T) {
	withRig(t, serving(exampleZone(t), "sip:sip.test;transport=udp"), func(r *rig) {
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		r.quiet(32 * time.Second)
		r.reply(r.expect("MESSAGE"), "200 OK")
		r.told("200")
		r.call()
	})
}

// A proxy that takes connections but serves nobody is left for the next (RFC 3263 4.3).
func TestNextProxyLeavesAnAddressThatTakesConnections(t *testing.T) {
	withRig(t, serving(exampleZone(t), "sip:sip.test"), func(r *rig) {
		hung, err := r.net.Host("192.0.2.3").Listen(t.Context(), "tcp", ":5070")
		r.check(err)
		defer hung.Close()
		l, err := r.host.Listen(t.Context(), "tcp", ":5070")
		r.check(err)
		r.serve(l)
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		r.quiet(time.Second)
		r.ua.NextProxy()
		r.told("503")
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
		r.expect("MESSAGE")
	})
}

// A dialog's requests go where its first one went (RFC 3261 12.2.1.1).
func TestADialogKeepsToOneOfTheProxysAddresses(t *testing.T) {
	withRig(t, serving(exampleZone(t), "sip:both.test:5060"), func(r *rig) {
		r.serve(r.listenTCP())
		d, _ := r.call()
		for _, padding := range []int{0, 2000, 0} {
			time.Sleep(6 * time.Minute)
			d.Send(request(callsetup.MethodInfo, "Subject", strings.Repeat("x", padding)), nil)
			info := r.expect("INFO")
			if r.reply(info, "200 OK"); (info.conn != nil) != (padding > 0) {
				t.Errorf("%d more octets went by the wrong transport", padding)
			}
		}
		synctest.Wait()
	})
}

func TestConnectionsLeaveFromTheHostThatIsListenedOn(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	ua, err := sipua.New(t.Context(), sipua.Config{Addr: "127.0.0.2:0", Proxy: "sip:" + l.Addr().String() + ";transport=tcp"})
	if err != nil {
		t.Skip("loopback has one address here: ", err)
	}
	defer ua.Close()
	ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if from := netip.MustParseAddrPort(conn.RemoteAddr().String()); from.Addr() != ua.Addr().Addr() {
		t.Errorf("it came from %v", from)
	}
}

func TestATrunkIsFoundBySRV(t *testing.T) {
	withRig(t, serving(exampleZone(t), ""), func(r *rig) {
		l, err := r.host.Listen(t.Context(), "tcp", ":5070")
		r.check(err)
		r.serve(l)
		trunk := &sipua.Trunk{Addresses: []string{"192.0.2.2:1", "srv.test"}}
		r.ua.Send(request(callsetup.MethodMessage), trunk.Flow(), nil)
		time.Sleep(3 * time.Second)
		r.expect("MESSAGE")
	})
}
