package server

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mcdata"
)

// DataConfig sets up MCData short data.
type DataConfig struct {
	// MaxSize is the most octets of payload in a message. Zero means 16,384.
	MaxSize int
	// Rate is how many messages a user may send in a second, averaged over ten. Zero means 10.
	Rate int

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (s *Server) startData(context.Context) error {
	if !s.cfg.runs(FunctionData) {
		return nil
	}
	machine, err := shortdata.NewFunction(shortdata.FunctionConfig{
		Directory: s.dir, PSI: s.cfg.DataPSI, Host: s.cfg.Domain, MaxSize: s.cfg.Data.MaxSize, Rate: s.cfg.Data.Rate,
		Audit:      true,
		Clients:    func(user string) []directory.Client { return s.clientsAnywhere(user, callsetup.ServiceMCData) },
		Affiliates: func(group string) []directory.Client { return s.presence.machine.Affiliates(group, true) },
		Routes:     s.peerRoutes(), ControllingPSI: s.dataControllingPSI(),
		IsAffiliated: func(c directory.Client, group string) bool { return s.presence.machine.IsAffiliated(c, group, true) },
	})
	if err != nil {
		return err
	}
	d := drive(s, "short data", s.send, machine, s.publishText)
	serve := func(in *incoming) { d.ServeFrom(in, in.from.client) }
	s.handle(route{method: callsetup.MethodMessage, match: shortdata.Serves, senders: fromClients | fromPeers, serve: serve})
	return nil
}

// addDataContact names the PSI to an MCData client that subscribes to documents
// (TS 104 149-1 table 5.1.3.3-25). With maddr it needs no DNS (RFC 3263 4).
func (s *Server) addDataContact(in *incoming, res *callsetup.Response) {
	_, isData := in.req.Body.Find(mcdata.InfoContentType)
	if !isData || strings.Count(s.cfg.DataPSI, ":") != 1 || strings.Contains(s.cfg.DataPSI, ";") {
		return
	}
	at, transport := s.SIPAddr(), "udp"
	switch in.sip.Flow.Transport {
	case sipua.TLS:
		at, transport = s.SIPTLSAddr(), "tls"
	case sipua.TCP:
		transport = "tcp"
	default:
	}
	host := strings.TrimSuffix(netip.AddrPortFrom(at.Addr(), 0).String(), ":0")
	contact := callsetup.Address{URI: fmt.Sprintf("%s:%d;maddr=%s;transport=%s", s.cfg.DataPSI, at.Port(), host, transport)}
	res.Header.Set("Contact", contact.String())
}
